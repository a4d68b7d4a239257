package catalog

import (
	"strings"
	"testing"
)

func TestTriggerGrants(t *testing.T) {
	for line, want := range map[string]bool{
		"GRANT ALL PRIVILEGES ON *.* TO `u`@`%`":                true,
		"GRANT SELECT, TRIGGER ON `my\\_app`.* TO `u`@`%`":      true,
		"GRANT ALL PRIVILEGES ON `my%`.* TO `u`@`%`":            true,
		`GRANT TRIGGER ON "my_app"."t" TO "u"@"%"`:              true,
		"GRANT TRIGGER ON `my_app`.`other` TO `u`@`%`":          false,
		"GRANT ALL PRIVILEGES ON `my\\_`.* TO `u`@`%`":          false,
		"GRANT SELECT, INSERT, UPDATE ON `my_app`.* TO `u`@`%`": false,

		"GRANT TRIGGER ON `my_ap_`.`t` TO `u`@`%`":                                           false,
		"GRANT TRIGGER ON *.* TO `u`@`%`\nREVOKE INSERT, TRIGGER ON `my_app`.* FROM `u`@`%`": false,
		"GRANT TRIGGER ON *.* TO `u`@`%`\nREVOKE INSERT ON `my_app`.* FROM `u`@`%`":          true,
		"GRANT TRIGGER ON `my%`.* TO `u`@`%`\nGRANT SELECT ON `my_app`.* TO `u`@`%`":         false,
		"GRANT SELECT ON `my%`.* TO `u`@`%`\nGRANT TRIGGER ON `my_app`.* TO `u`@`%`":         true,
		"GRANT SELECT ON `my_app`.* TO `u`@`%`\nGRANT TRIGGER ON `my_app`.* TO `r`":          true,
	} {
		if got := readGrants(strings.Split(line, "\n"), false).allow("TRIGGER", "my_app", "t"); got != want {
			t.Errorf("%s covers my_app.t: %v", line, got)
		}
	}
}
