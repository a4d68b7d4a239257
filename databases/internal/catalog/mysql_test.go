package catalog

import "testing"

func TestTriggerGrants(t *testing.T) {
	for line, want := range map[string]bool{
		"GRANT ALL PRIVILEGES ON *.* TO `u`@`%`":                true,
		"GRANT SELECT, TRIGGER ON `my\\_app`.* TO `u`@`%`":      true,
		"GRANT ALL PRIVILEGES ON `my%`.* TO `u`@`%`":            true,
		`GRANT TRIGGER ON "my_app"."t" TO "u"@"%"`:              true,
		"GRANT TRIGGER ON `my_app`.`other` TO `u`@`%`":          false,
		"GRANT ALL PRIVILEGES ON `my\\_`.* TO `u`@`%`":          false,
		"GRANT SELECT, INSERT, UPDATE ON `my_app`.* TO `u`@`%`": false,
	} {
		grants := triggerGrants([]string{line})
		if got := len(grants) == 1 && grants[0].MatchString("my_app\x00t"); got != want {
			t.Errorf("%s covers my_app.t: %v", line, got)
		}
	}
}
