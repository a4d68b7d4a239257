package evidence

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reqheader"
)

// A class groups the values that handlers tend to treat alike. Evidence about one class says
// nothing about another. No class is zero, and finding one does not allocate.

// The classes of addresses. One public address among a request's makes it public.
const (
	private = iota + 1
	public
)

func classOf(line *Line, host string) uint32 {
	switch line.Role {
	case reqheader.Address:
		return addressClass(line.Value)
	case reqheader.Agent:
		return agentClass(line)
	case reqheader.Hint:
		return memo.Stable(line.Value) | 1
	case reqheader.Referer:
		_, rest, _ := strings.Cut(line.Value, "//")
		if site, _, _ := strings.Cut(rest, "/"); site != host {
			return 2
		}
	}
	return 1
}

func peerClass(peer netip.Addr) uint32 {
	if peer = peer.Unmap(); peer.IsGlobalUnicast() && !peer.IsPrivate() {
		return public
	}
	return private
}

// addressClass reads a list of addresses, or a line of Forwarded. It leaves netip aside, whose
// errors allocate.
func addressClass(list string) uint32 {
	separates := func(r rune) bool { return r == ',' || r == ' ' || r == ';' || r == '=' || r == '"' || r == '[' }
	for address := range strings.FieldsFuncSeq(list, separates) {
		if isPublic(strings.TrimPrefix(address, "::ffff:")) {
			return public
		}
	}
	return private
}

func isPublic(address string) bool {
	if len(address) > 4 && address[4] == ':' {
		return address[0] == '2' || address[0] == '3'
	}
	first, rest, dotted := strings.Cut(address, ".")
	switch second, _, _ := strings.Cut(rest, "."); first {
	case "", "10", "127":
		return false
	case "192":
		return second != "168"
	case "169":
		return second != "254"
	case "172":
		return len(second) != 2 || second < "16" || second > "31"
	}
	return dotted && '1' <= first[0] && first[0] <= '9'
}

// agents has the class of each recent User-Agent, by its line's sum.
var agents = memo.NewNumbers(1 << 11)

func agentClass(line *Line) uint32 {
	class := uint32(agents.Get(line.Sum))
	if class == 0 {
		class = classifyAgent(line.Value)
		agents.Put(line.Sum, uint64(class))
	}
	return class
}

// classifyAgent goes by the product's name, and by the first word of each list that agent has.
func classifyAgent(agent string) uint32 {
	rest := strings.TrimLeftFunc(agent, func(r rune) bool { return 'a' <= r|0x20 && r|0x20 <= 'z' })
	class := memo.Stable(strings.TrimSuffix(agent, rest))
	for _, words := range agentWords {
		class = 31*class + uint32(1+slices.IndexFunc(words, func(word string) bool { return strings.Contains(agent, word) }))
	}
	return class<<1 | 1
}

var agentWords = [...][]string{
	{"bot", "Bot", "pider", "rawler", "Headless", "+http", "Lighthouse", "ablet", "iPad", "Mobi", "mobi"},
	{"iPhone", "Android", "Windows", "Mac", "CrOS", "Linux"},
	{"Firefox", "MSIE", "Trident"},
}
