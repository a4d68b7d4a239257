package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
)

// api knows nothing of the cache. Like many GORM apps, it does not even pass contexts.
type api struct{ db *gorm.DB }

func routes(db *gorm.DB) *http.ServeMux {
	a, mux := api{db}, http.NewServeMux()
	for pattern, handler := range map[string]http.HandlerFunc{
		"GET /articles":                         asJSON(a.listArticles),
		"GET /articles/{slug}":                  asJSON(a.showArticle),
		"GET /articles/{slug}/comments":         asJSON(a.listComments),
		"GET /tags":                             asJSON(a.listTags),
		"GET /users/{name}":                     asJSON(a.showUser),
		"PUT /user":                             a.write(updateUser),
		"POST /articles":                        a.write(createArticle),
		"PUT /articles/{slug}":                  a.write(onArticle(updateArticle)),
		"DELETE /articles/{slug}":               a.write(onArticle(deleteArticle)),
		"POST /articles/{slug}/comments":        a.write(onArticle(addComment)),
		"DELETE /articles/{slug}/comments/{id}": a.write(onArticle(deleteComment)),
		"POST /articles/{slug}/favourite":       a.write(onArticle(favourite)),
		"DELETE /articles/{slug}/favourite":     a.write(onArticle(unfavourite)),
	} {
		mux.Handle(pattern, handler)
	}
	return mux
}

func (a api) listArticles(r *http.Request) ([]Article, error) {
	query := a.db.Preload("Author").Preload("Tags", inOrder).Order("articles.id DESC").Limit(10)
	if tag := r.FormValue("tag"); tag != "" {
		query = query.Joins("JOIN article_tags ON article_id = articles.id JOIN tags ON tags.id = tag_id").Where("tags.name = ?", tag)
	}
	var articles []Article
	err := query.Find(&articles).Error
	for i := range articles {
		err = errors.Join(err, a.countFavourites(&articles[i]))
	}
	return articles, err
}

func (a api) showArticle(r *http.Request) (article Article, err error) {
	if err = a.db.Preload("Author").Preload("Tags", inOrder).First(&article, "slug = ?", r.PathValue("slug")).Error; err == nil {
		err = a.countFavourites(&article)
	}
	return article, err
}

func (a api) countFavourites(article *Article) error {
	return a.db.Model(&Favourite{}).Where("article_id = ?", article.ID).Count(&article.Favourites).Error
}

func (a api) listComments(r *http.Request) (comments []Comment, err error) {
	var article Article
	if err = a.db.First(&article, "slug = ?", r.PathValue("slug")).Error; err == nil {
		err = inOrder(a.db).Preload("Author").Find(&comments, "article_id = ?", article.ID).Error
	}
	return comments, err
}

func (a api) listTags(*http.Request) (tags []Tag, err error) {
	err = inOrder(a.db).Find(&tags).Error
	return tags, err
}

func (a api) showUser(r *http.Request) (user User, err error) {
	err = a.db.First(&user, "name = ?", r.PathValue("name")).Error
	return user, err
}

func inOrder(db *gorm.DB) *gorm.DB { return db.Order("id") }

// edit is one write by a user, in a transaction.
type edit struct {
	*http.Request
	tx    *gorm.DB
	user  User
	input struct {
		Slug, Body string
		Tags       []string
	}
}

// write takes the user's word for who they are, since this is only an example.
func (a api) write(do func(*edit) error) http.HandlerFunc {
	return asJSON(func(r *http.Request) (string, error) {
		e := &edit{Request: r}
		name, _, _ := r.BasicAuth()
		if name == "" {
			return "", refusal{http.StatusUnauthorized, "give a user name, as in curl -u ann:"}
		}
		if r.ContentLength != 0 {
			if err := json.NewDecoder(http.MaxBytesReader(nil, r.Body, 1<<20)).Decode(&e.input); err != nil {
				return "", refusal{http.StatusBadRequest, fmt.Sprint("the body is not valid: ", err)}
			}
		}
		return "done", a.db.Transaction(func(tx *gorm.DB) error {
			if err := tx.FirstOrCreate(&e.user, User{Name: name}).Error; err != nil {
				return err
			}
			e.tx = tx
			return do(e)
		})
	})
}

func onArticle(do func(*edit, *Article) error) func(*edit) error {
	return func(e *edit) error {
		var article Article
		if err := e.tx.First(&article, "slug = ?", e.PathValue("slug")).Error; err != nil {
			return err
		}
		return do(e, &article)
	}
}

func updateUser(e *edit) error { return e.tx.Model(&e.user).Update("bio", e.input.Body).Error }

func createArticle(e *edit) error {
	if e.input.Slug == "" {
		return refusal{http.StatusBadRequest, "an article needs a slug"}
	}
	article := Article{Slug: e.input.Slug, Body: e.input.Body, AuthorID: e.user.ID, Tags: make([]Tag, len(e.input.Tags))}
	for i, name := range e.input.Tags {
		if err := e.tx.FirstOrCreate(&article.Tags[i], map[string]any{"name": name}).Error; err != nil {
			return err
		}
	}
	return e.tx.Create(&article).Error
}

func updateArticle(e *edit, article *Article) error {
	article.Body = e.input.Body
	return e.tx.Save(article).Error
}

func deleteArticle(e *edit, article *Article) error { return e.tx.Delete(article).Error }

func addComment(e *edit, article *Article) error {
	return e.tx.Create(&Comment{ArticleID: article.ID, AuthorID: e.user.ID, Body: e.input.Body}).Error
}

func deleteComment(e *edit, _ *Article) error {
	id, err := strconv.ParseUint(e.PathValue("id"), 10, 31)
	if err != nil {
		return gorm.ErrRecordNotFound
	}
	return e.tx.Delete(&Comment{}, id).Error
}

func favourite(e *edit, article *Article) error {
	return e.tx.Clauses(clause.OnConflict{DoNothing: true}).Create(&Favourite{article.ID, e.user.ID}).Error
}

func unfavourite(e *edit, article *Article) error {
	return e.tx.Delete(&Favourite{article.ID, e.user.ID}).Error
}

type refusal struct {
	status int
	text   string
}

func (r refusal) Error() string { return r.text }

func asJSON[T any](handle func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var refused refusal
		switch body, err := handle(r); {
		case err == nil:
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(body) // the client has gone
		case errors.As(err, &refused):
			http.Error(w, refused.text, refused.status)
		case errors.Is(err, gorm.ErrRecordNotFound):
			http.Error(w, "not found", http.StatusNotFound)
		case errors.Is(err, gorm.ErrDuplicatedKey):
			http.Error(w, "that exists already", http.StatusConflict)
		default:
			slog.Error("a query failed", "route", r.Pattern, "error", err)
			http.Error(w, "the database failed", http.StatusInternalServerError)
		}
	}
}
