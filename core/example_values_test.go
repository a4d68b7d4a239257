package routecache_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strings"
	"time"

	routecache "github.com/routecache/routecache/core"
)

func ExampleFetch() {
	ctx, engine := context.Background(), newExampleEngine()
	defer engine.Close()

	type product struct {
		Name  string
		Price int
	}
	price := 2499
	load := func(context.Context) (product, error) {
		fmt.Println("loading")
		return product{"Kettle", price}, nil
	}
	show := func() {
		fmt.Println(routecache.Fetch(ctx, engine, "product:42", load, routecache.TTL(time.Hour)))
	}

	show()
	show()
	price = 1999
	if err := engine.InvalidateKeys(ctx, "product:42"); err != nil {
		log.Print(err)
	}
	show()
	// Output:
	// loading
	// {Kettle 2499} <nil>
	// {Kettle 2499} <nil>
	// loading
	// {Kettle 1999} <nil>
}

func ExampleFetchMany() {
	ctx, engine := context.Background(), newExampleEngine()
	defer engine.Close()

	load := func(_ context.Context, missing []string) (map[string]string, error) {
		fmt.Println("loading", missing)
		values := map[string]string{}
		for _, key := range missing {
			values[key] = strings.ToUpper(key)
		}
		return values, nil
	}
	fmt.Println(routecache.FetchMany(ctx, engine, []string{"a", "b"}, load))
	fmt.Println(routecache.FetchMany(ctx, engine, []string{"a", "b", "c"}, load))
	// Output:
	// loading [a b]
	// map[a:A b:B] <nil>
	// loading [c]
	// map[a:A b:B c:C] <nil>
}

func ExampleCacheError() {
	ctx, engine := context.Background(), newExampleEngine()
	defer engine.Close()

	errNotFound := errors.New("no such product")
	load := func(context.Context) (string, error) {
		fmt.Println("loading")
		return "", routecache.CacheError(errNotFound, time.Minute)
	}
	for range 2 {
		_, err := routecache.Fetch(ctx, engine, "product:0", load)
		fmt.Println(errors.Is(err, errNotFound))
	}
	// Output:
	// loading
	// true
	// true
}

func ExampleEngine_RunIfDue() {
	ctx, engine := context.Background(), newExampleEngine()
	defer engine.Close()

	job := func(context.Context) error {
		fmt.Println("importing the rates")
		return nil
	}
	fmt.Println(engine.RunIfDue(ctx, "rates", time.Hour, job))
	fmt.Println(engine.RunIfDue(ctx, "rates", time.Hour, job))
	// Output:
	// importing the rates
	// true <nil>
	// false <nil>
}

func ExampleWarm() {
	ctx, engine := context.Background(), newExampleEngine()
	defer engine.Close()

	warm := func(ctx context.Context, id int) error {
		_, err := routecache.Fetch(ctx, engine, fmt.Sprint("price:", id), func(context.Context) (int, error) {
			if id == 3 {
				return 0, errors.New("withdrawn")
			}
			return 100 * id, nil
		})
		return err
	}
	report, _ := routecache.Warm(ctx, []int{1, 2, 3, 4}, warm)
	fmt.Println("warmed:", report.Warmed)
	for _, failure := range report.Failures {
		fmt.Println("failed:", failure.Item, failure.Err)
	}
	// Output:
	// warmed: 3
	// failed: 3 withdrawn
}
