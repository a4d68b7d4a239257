package ginrc

import (
	"reflect"
	"sync"

	"github.com/gin-gonic/gin"
)

// This file uses what newer versions of Gin offer, without requiring them.

var escapedPathField, _ = reflect.TypeFor[gin.Engine]().FieldByName("UseEscapedPath")

func usesEscapedPath(app *gin.Engine) bool {
	return escapedPathField.Index != nil && reflect.ValueOf(app).Elem().FieldByIndex(escapedPathField.Index).Bool()
}

var keysLockOf = private[sync.RWMutex]("mu")

func deleteKey(c *gin.Context, key string) {
	if newer, ok := any(c).(interface{ Delete(key any) }); ok {
		newer.Delete(key)
		return
	}
	if keysLockOf != nil {
		keysLockOf(c).Lock()
		defer keysLockOf(c).Unlock()
	}
	delete(c.Keys, key)
}
