package config

import "math"

// Auth is the settings of tokens and passwords. Whether auth is on is the cluster's state, not a setting.
type Auth struct {
	// Token is a kind of token and its options, which package token reads.
	Token           string
	TokenTTLSeconds int
	BcryptCost      int
}

func authSettings(a *Auth) section {
	return section{"Auth", []setting{
		{"auth-token", text(&a.Token), "simple",
			"The kind of token: simple, or jwt,sign-method=METHOD,priv-key=FILE,pub-key=FILE,ttl=DURATION."},
		{"auth-token-ttl", number(&a.TokenTTLSeconds, 0, math.MaxInt32), "300",
			"The seconds without use after which a simple token expires. 0 is the default."},
		{"bcrypt-cost", number(&a.BcryptCost, 0, math.MaxInt32), "10",
			"The cost of hashing a password, from 4 to 31. Any other is the default, with a warning."},
	}}
}
