// Package report turns results into tables: Markdown for people, and CSV for programs.
// It needs nothing but the results, so a table can be made again without measuring.
package report
