package httpspec

import "strings"

// MediaType returns a Content-Type or a member of Accept without its parameters.
func MediaType(value string) string { return Trim(before(value, ';')) }

// before is the first result of strings.Cut, at a third of its cost.
func before(s string, separator byte) string {
	if i := strings.IndexByte(s, separator); i >= 0 {
		return s[:i]
	}
	return s
}

// Admits reports whether an Accept allows a media type. The most specific range that
// matches decides (RFC 9110, section 12.5.1). An empty Accept allows everything.
func Admits(accept, mediaType string) bool {
	admitted, bySubtypes := accept == "", false
	for accept != "" {
		var member string
		member, accept = Cut(accept)
		name, parameters, _ := strings.Cut(member, ";")
		switch name = Trim(name); {
		case SameName(name, mediaType):
			return !refused(parameters)
		case name == "*/*" || name == "*":
			if !bySubtypes {
				admitted = !refused(parameters)
			}
		case strings.HasSuffix(name, "/*") && len(mediaType) >= len(name) && SameName(name[:len(name)-1], mediaType[:len(name)-1]):
			admitted, bySubtypes = !refused(parameters), true
		}
	}
	return admitted
}

func refused(parameters string) bool {
	for parameters != "" {
		var parameter string
		if parameter, parameters, _ = strings.Cut(parameters, ";"); zeroWeight(parameter) {
			return true
		}
	}
	return false
}

// Prefers reports whether an Accept names a media type first and at full weight, so that
// a handler that has this type would choose it.
func Prefers(accept, mediaType string) bool {
	return SameName(Trim(before(accept, ',')), mediaType)
}

// AsksForDialect reports whether an Accept starts with a vendor's type, or with a parameter
// such as a version. A response's Content-Type often does not show which of those it is.
func AsksForDialect(accept string) bool {
	first := before(accept, ',')
	if first == "application/json" || first == "text/html" || !strings.ContainsAny(first, ";.") {
		return false
	}
	mediaType, parameters, _ := strings.Cut(first, ";")
	for parameters != "" {
		var parameter string
		parameter, parameters, _ = strings.Cut(parameters, ";")
		if name, _, _ := strings.Cut(Trim(parameter), "="); !SameName(name, "q") && !SameName(name, "charset") {
			return true
		}
	}
	_, subtype, _ := strings.Cut(mediaType, "/")
	return len(subtype) > 4 && SameName(subtype[:4], "vnd.")
}
