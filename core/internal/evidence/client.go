// Package evidence keeps what each route has shown about who may share its responses.
//
// Some of a request's inputs differ with every client: its address, browser, ids and analytics
// cookies. An entry notes those of its [Maker]. It suits a [Client] whose inputs are the same, or
// are of kinds that the route's [Record] has seen get the same response. This package only keeps
// the books: its caller runs the handler and compares.
package evidence

import (
	"crypto/sha256"
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"net/netip"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reqheader"
	"github.com/routecache/routecache/core/internal/text"
)

// MaxLines is how many lines a [Client] may have.
const MaxLines = 47

// Line is a header's line or a cookie.
type Line struct {
	Name, Value string
	Role        reqheader.Role
	input       Input
	// Sum is a hash of all of it that only this process can make.
	Sum uint64
}

// Lines is some of a request's lines.
type Lines struct {
	List []Line
	// Sum is the same for the same lines in any order, unless those of one name change places.
	Sum  uint64
	seen uint64 // a bit for each name
}

// Add adds a line.
func (ls *Lines) Add(name string, known reqheader.Name, value string) {
	place, bit := known.Sum, uint64(1)<<(known.Sum&63)
	for i := 0; ls.seen&bit != 0 && i < len(ls.List); i++ {
		if ls.List[i].Name == name {
			place++
		}
	}
	hi, lo := bits.Mul64(place, memo.Hash(value)+known.Sum)
	ls.List = slices.Grow(ls.List, 1)[:len(ls.List)+1]
	line := &ls.List[len(ls.List)-1] // filling it in where it lies saves a hit a good part of its time
	line.Name, line.Value, line.Role, line.input, line.Sum = name, value, known.Role, Address, hi^lo
	if known.Role != reqheader.Address {
		line.input = Input(known.Role)<<24 | Input(known.Stable>>8)
	}
	ls.Sum, ls.seen = ls.Sum+line.Sum, ls.seen|bit
}

// Of returns a copy of the lines of some inputs.
func (ls *Lines) Of(inputs ...Input) []Line {
	return slices.DeleteFunc(slices.Clone(ls.List), func(line Line) bool { return !slices.Contains(inputs, line.input) })
}

// Reset empties ls, and keeps its memory.
func (ls *Lines) Reset() { ls.List, ls.Sum, ls.seen = ls.List[:0], 0, 0 }

// Digest returns a hash of the lines of one input, or of all if that is zero, and of more. It is
// the same on every node, and no client can find other lines that have it.
func (ls *Lines) Digest(in Input, more []byte) [16]byte {
	lines := make([]*Line, 0, 32)
	for i := range ls.List {
		if in == 0 || ls.List[i].input == in {
			lines = append(lines, &ls.List[i])
		}
	}
	slices.SortStableFunc(lines, func(a, b *Line) int { return strings.Compare(a.Name, b.Name) })
	all := append(make([]byte, 0, 512), more...)
	for _, line := range lines {
		all = append(binary.AppendUvarint(all, uint64(len(line.Name))), line.Name...)
		all = append(binary.AppendUvarint(all, uint64(len(line.Value))), line.Value...)
	}
	sum := sha256.Sum256(all)
	return [16]byte(sum[:])
}

// Input is one thing that a handler may go by: the address wherever it is given, or one header or
// cookie. It is the same on every node.
type Input uint32

// Address is the peer together with the headers that forward an address.
const Address = Input(reqheader.Address) << 24

// Role is that of the input's lines.
func (in Input) Role() reqheader.Role { return reqheader.Role(in >> 24) }

// Client is those inputs of one request.
type Client struct {
	Lines
	Host    string
	Peer    netip.Addr
	peerSum uint64
}

var seed = maphash.MakeSeed()

// SetPeer adds the peer's address, which may be zero. It follows each Reset.
func (c *Client) SetPeer(peer netip.Addr) {
	if peer != c.Peer || c.peerSum == 0 { // behind a proxy, it is mostly that of the last request
		c.Peer, c.peerSum = peer, maphash.Comparable(seed, peer.As16())
	}
	c.Sum += c.peerSum
}

// Clone returns a copy that shares no memory with the request.
func (c *Client) Clone() Client {
	own, clone := text.Arena(len(c.Host)+c.size()), *c
	clone.Host, clone.List = own(c.Host), slices.Clone(c.List)
	for i, line := range c.List {
		clone.List[i].Name, clone.List[i].Value = own(line.Name), own(line.Value)
	}
	return clone
}

func (c *Client) size() (size int) {
	for _, line := range c.List {
		size += len(line.Name) + len(line.Value)
	}
	return size
}

// kind is an input with the class of its value. Class zero says that a request lacks the input.
type kind uint64

func kindOf(in Input, class uint32) kind { return kind(in)<<32 | kind(class) }

func (k kind) input() Input  { return Input(k >> 32) }
func (k kind) absent() kind  { return kindOf(k.input(), 0) }
func (k kind) present() bool { return k != k.absent() }

// trait is what a client has of one input.
type trait struct {
	kind
	sum uint64 // of its lines
}

// appendTraits appends one for each input that c has.
func (c *Client) appendTraits(traits []trait) []trait {
	if c.Peer.IsValid() {
		traits = append(traits, trait{kindOf(Address, peerClass(c.Peer)), c.peerSum})
	}
	for i := range c.List {
		line := &c.List[i]
		k := kindOf(line.input, classOf(line, c.Host))
		switch at := indexOf(traits, line.input); {
		case at < 0:
			traits = append(traits, trait{k, line.Sum})
		case line.input == Address:
			traits[at] = trait{max(traits[at].kind, k), traits[at].sum + line.Sum}
		default: // there is no telling which line a handler reads
			traits[at] = trait{kindOf(line.input, (31*uint32(traits[at].kind)+uint32(k))<<1|1), traits[at].sum + line.Sum}
		}
	}
	return traits
}

func indexOf(traits []trait, in Input) int {
	return slices.IndexFunc(traits, func(t trait) bool { return t.input() == in })
}

// digest stands for the value of an input.
func (c *Client) digest(in Input) uint64 {
	var peer [16]byte
	if in == Address {
		peer = c.Peer.As16()
	}
	digest := c.Digest(in, peer[:])
	return binary.BigEndian.Uint64(digest[:])
}

// Maker is what an entry notes of the client that it was made for: one byte that says whether the
// response is in doubt, the client's Sum, and a trait and a digest for each input. It holds no value.
type Maker string

const (
	makerHead = 9
	traitSize = 24
)

// Maker returns the note for c. inDoubt says that the response may be good for one use only.
func (c *Client) Maker(inDoubt bool) Maker {
	traits := c.appendTraits(make([]trait, 0, 16))
	note := make([]byte, 1, makerHead+len(traits)*traitSize)
	if inDoubt {
		note[0] = 1
	}
	note = binary.BigEndian.AppendUint64(note, c.Sum)
	for _, t := range traits {
		for _, n := range [...]uint64{uint64(t.kind), t.sum, c.digest(t.input())} {
			note = binary.BigEndian.AppendUint64(note, n)
		}
	}
	return Maker(text.View(note))
}

// Is reports cheaply that the entry is sure to be c's own, and is not in doubt.
func (m Maker) Is(c *Client) bool { return len(m) >= makerHead && m[0] == 0 && m.number(1) == c.Sum }

func (m Maker) inDoubt() bool { return m != "" && m[0] != 0 }

func (m Maker) number(at int) uint64 { return binary.BigEndian.Uint64([]byte(m[at : at+8])) }

func (m Maker) appendTraits(traits []trait) []trait {
	for at := makerHead; at+traitSize <= len(m); at += traitSize {
		traits = append(traits, trait{kind(m.number(at)), m.number(at + 8)})
	}
	return traits
}

func (m Maker) digest(in Input) uint64 {
	return m.number(makerHead + traitSize*indexOf(m.appendTraits(make([]trait, 0, MaxLines+1)), in) + 16)
}

// pair is the kinds that two clients have of one input.
type pair struct{ mine, theirs kind }

// appendPairs appends a pair for each input that the clients may differ in. It changes theirs.
func appendPairs(pairs []pair, mine, theirs []trait) []pair {
	for _, t := range mine {
		other := trait{kind: t.absent()}
		if at := indexOf(theirs, t.input()); at >= 0 {
			other, theirs[at] = theirs[at], theirs[0]
			theirs = theirs[1:]
		}
		if t != other {
			pairs = append(pairs, pair{t.kind, other.kind})
		}
	}
	for _, t := range theirs {
		pairs = append(pairs, pair{t.absent(), t.kind})
	}
	return pairs
}

// differences returns the pairs of the inputs in which two makers do differ.
func differences(mine, theirs Maker) []pair {
	return slices.DeleteFunc(appendPairs(nil, mine.appendTraits(nil), theirs.appendTraits(nil)), func(p pair) bool {
		return p.mine == p.theirs && mine.digest(p.mine.input()) == theirs.digest(p.mine.input())
	})
}
