package admin

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"io"
	"net/http"
	"strings"
	"sync"
)

var (
	//go:embed page/index.html
	markup string
	//go:embed page/style.css
	style string
	//go:embed page/text.js
	textScript string
	//go:embed page/chart.js
	chartScript string
	//go:embed page/checks.js
	checksScript string
	//go:embed page/stats.js
	statsScript string
	//go:embed page/actions.js
	actionsScript string
)

type document struct{ html, policy string }

// page inlines the style and script, so that no link depends on the prefix or on a trailing
// slash. The policy allows just those two, by their hashes.
var page = sync.OnceValue(func() document {
	// A browser hashes the text after dropping the carriage returns of a Windows checkout.
	unix := strings.NewReplacer("\r\n", "\n")
	css, js := unix.Replace(style), unix.Replace(textScript+chartScript+checksScript+statsScript+actionsScript)
	return document{
		html: strings.NewReplacer("<!--style-->", "<style>"+css+"</style>", "<!--script-->", `<script type="module">`+js+"</script>").Replace(markup),
		policy: "default-src 'none'; style-src " + source(css) + "; script-src " + source(js) + "; connect-src 'self'; img-src data:; " +
			"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
	}
})

func source(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func servePage(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = io.WriteString(w, page().html) // fails only if the client has gone
}
