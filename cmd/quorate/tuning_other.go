//go:build !linux

package main

func askForHugePages() {}

func calmSysmon() {}
