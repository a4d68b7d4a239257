package main

import "gorm.io/gorm"

// User writes articles and comments.
type User struct {
	gorm.Model `json:"-"`
	Name       string `json:"name" gorm:"uniqueIndex;size:64"`
	Bio        string `json:"bio"`
}

// Article is found by its slug.
type Article struct {
	gorm.Model `json:"-"`
	Slug       string `json:"slug" gorm:"uniqueIndex;size:200"`
	Body       string `json:"body"`
	AuthorID   uint   `json:"-"`
	Author     User   `json:"author"`
	Tags       []Tag  `json:"tags" gorm:"many2many:article_tags"`
	Favourites int64  `json:"favourites" gorm:"-"`
}

// Tag is a subject of articles.
type Tag struct {
	ID   uint   `json:"-"`
	Name string `json:"name" gorm:"uniqueIndex;size:64"`
}

// Comment is on one article.
type Comment struct {
	ID        uint           `json:"id"`
	DeletedAt gorm.DeletedAt `json:"-"`
	ArticleID uint           `json:"-" gorm:"index"`
	AuthorID  uint           `json:"-"`
	Author    User           `json:"author"`
	Body      string         `json:"body"`
}

// Favourite says that a user likes an article.
type Favourite struct {
	ArticleID uint `gorm:"primaryKey"`
	UserID    uint `gorm:"primaryKey"`
}
