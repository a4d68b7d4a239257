package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
)

type line struct {
	row, what, ours, against, result, target, verdict string
}

func printTable(w io.Writer, lines []line) {
	table := tabwriter.NewWriter(w, 0, 0, 1, ' ', 0)
	write := func(cells ...string) { fmt.Fprintf(table, "| %s\t|\n", strings.Join(cells, "\t| ")) }
	write("row", "case", "routecache", "against", "result (range)", "target", "")
	write(slices.Repeat([]string{"---"}, 7)...)
	for _, l := range lines {
		write(l.row, l.what, l.ours, l.against, l.result, l.target, l.verdict)
	}
	table.Flush()
}

// judged gives the line a target.
func (l line) judged(target string, met bool) line {
	if l.target, l.verdict = target, "MISSED"; met {
		l.verdict = "met"
	}
	return l
}

func duration(ns float64) string {
	if ns < 1000 && ns > -1000 {
		return fmt.Sprintf("%.0f ns", ns)
	}
	return fmt.Sprintf("%.2f µs", ns/1000)
}

func rate(ns float64) string { return fmt.Sprintf("%.1fk/s", 1e6/ns) }

// versus sets our median beside that of other, which is followed by any floors.
func versus(what string, show func(ns float64) string, ours timing, others []timing) line {
	var against []string
	for _, other := range others {
		against = append(against, other.name+" "+show(other.ns.median()))
	}
	return line{what: what, ours: show(ours.ns.median()), against: strings.Join(against, ", ")}
}

// combine applies f to two medians, and describes that with its range over the repeats.
func combine(a, b series, f func(a, b float64) float64, show func(float64) string) (float64, string) {
	each := make(series, len(a))
	for i := range a {
		each[i] = f(a[i], b[i])
	}
	value := f(a.median(), b.median())
	return value, fmt.Sprintf("%s (%s to %s)", show(value), show(slices.Min(each)), show(slices.Max(each)))
}

func ratio(a, b series) (float64, string) {
	return combine(a, b, func(a, b float64) float64 { return a / b }, func(v float64) string { return fmt.Sprintf("%.2f×", v) })
}

// timeRatio holds the first timing to at most so many times the second.
func timeRatio(what string, t []timing, most float64) line {
	l := versus(what, duration, t[0], t[1:])
	var value float64
	value, l.result = ratio(t[0].ns, t[1].ns)
	return l.judged(fmt.Sprintf("≤ %g×", most), value <= most)
}

// rateRatio holds the first timing to at least so many times the throughput of the second.
func rateRatio(what string, t []timing, least float64) line {
	l := versus(what, rate, t[0], t[1:])
	var value float64
	value, l.result = ratio(t[1].ns, t[0].ns)
	return l.judged(fmt.Sprintf("≥ %g×", least), value >= least)
}

// timeAdded holds the first timing to at most so many nanoseconds more than the second.
func timeAdded(what string, t []timing, most float64) line {
	l := versus(what, duration, t[0], t[1:])
	var value float64
	value, l.result = combine(t[0].ns, t[1].ns, func(a, b float64) float64 { return a - b }, duration)
	return l.judged("≤ "+duration(most)+" added", value <= most)
}
