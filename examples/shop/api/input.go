package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	maxPrice = 1_000_000_000
	maxBody  = 1024
)

var errShape = errors.New(`the body must be a JSON object in UTF-8 with only a price, such as {"price": 1999}`)

// parseID takes one spelling of each number. /products/042 would be cached under the
// tag product:042, which no price change invalidates.
func parseID(text string) (int64, error) {
	id, err := strconv.ParseInt(text, 10, 64)
	if err != nil || id < 1 || strconv.FormatInt(id, 10) != text {
		return 0, fmt.Errorf("the id must be a positive integer such as 42, not %q", text)
	}
	return id, nil
}

// checkText refuses what PostgreSQL would.
func checkText(text string) error {
	if !utf8.ValidString(text) || strings.Contains(text, "\x00") {
		return fmt.Errorf("%q is not valid UTF-8 text", text)
	}
	return nil
}

func parsePrice(r io.Reader) (int64, error) {
	body, err := io.ReadAll(io.LimitReader(r, maxBody+1))
	if err != nil {
		return 0, fmt.Errorf("the body could not be read: %w", err)
	}
	if len(body) > maxBody {
		return 0, fmt.Errorf("the body is over %d bytes long", maxBody)
	}
	body = bytes.TrimPrefix(body, []byte("\ufeff")) // some Windows editors add it

	var fields map[string]json.RawMessage
	if err := json.Unmarshal(body, &fields); err != nil && !json.Valid(body) {
		return 0, fmt.Errorf("%w: %w", errShape, err)
	}
	if len(fields) != 1 || fields["price"] == nil {
		return 0, errShape
	}
	price, err := strconv.ParseInt(string(fields["price"]), 10, 64)
	if err != nil || price < 0 || price > maxPrice {
		return 0, fmt.Errorf("the price must be an integer from 0 to %d (cents), not %s", maxPrice, fields["price"])
	}
	return price, nil
}
