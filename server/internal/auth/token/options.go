package token

import (
	"crypto"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/quorate-db/quorate/server/internal/textfile"
)

// maxKeyBytes is the size of the largest file with a key.
const maxKeyBytes = 1 << 20

// Options is the meaning of --auth-token. With neither kind, only certificates name users.
type Options struct {
	Simple bool
	JWT    *JWT
	// Unused names the options that mean nothing for the kind. etcd starts with such, too.
	Unused []string
}

// Parse reads --auth-token, and the files that it names.
func Parse(flag string) (o Options, err error) {
	parts := strings.Split(flag, ",")
	given := pairs{}
	for _, part := range parts[1:] {
		name, value, isPair := strings.Cut(part, "=")
		if _, twice := given[name]; twice || !isPair {
			return o, fmt.Errorf("the option %q must be given once, as NAME=VALUE", name)
		}
		given[name] = value
	}
	switch parts[0] {
	case "":
	case "simple":
		o.Simple = true
	case "jwt":
		o.JWT, err = parseJWT(given)
	default:
		err = fmt.Errorf("the kind of token must be simple or jwt, not %q", parts[0])
	}
	o.Unused = slices.Sorted(maps.Keys(given))
	return o, err
}

// pairs are the options that nothing has taken yet.
type pairs map[string]string

func (p pairs) take(name string) string {
	defer delete(p, name)
	return p[name]
}

func parseJWT(given pairs) (j *JWT, err error) {
	method, private, public := given.take("sign-method"), given.take("priv-key"), given.take("pub-key")
	j = &JWT{method: jwt.GetSigningMethod(method), ttl: DefaultTTL}
	if ttl := given.take("ttl"); ttl != "" {
		if j.ttl, err = time.ParseDuration(ttl); err != nil || j.ttl <= 0 {
			return nil, fmt.Errorf("ttl must be a duration such as 5m, not %q", ttl)
		}
	}
	switch j.method.(type) {
	case *jwt.SigningMethodRSA, *jwt.SigningMethodRSAPSS:
		err = loadPair(j, private, public, jwt.ParseRSAPrivateKeyFromPEM, jwt.ParseRSAPublicKeyFromPEM)
	case *jwt.SigningMethodECDSA:
		err = loadPair(j, private, public, jwt.ParseECPrivateKeyFromPEM, jwt.ParseECPublicKeyFromPEM)
	case *jwt.SigningMethodEd25519:
		err = loadPair(j, private, public, jwt.ParseEdPrivateKeyFromPEM, jwt.ParseEdPublicKeyFromPEM)
	case *jwt.SigningMethodHMAC:
		err = loadSecret(j, private)
	default:
		err = fmt.Errorf("sign-method must be EdDSA, or RS, PS, ES or HS with 256, 384 or 512, not %q", method)
	}
	if err == nil && j.private != nil {
		// A key of the wrong size or curve would otherwise show at the first login.
		if _, err = j.Sign("", 0); err != nil {
			err = fmt.Errorf("priv-key %s does not suit %s: %w", private, method, err)
		}
	}
	return j, err
}

// loadSecret takes every byte of the file, as etcd does.
func loadSecret(j *JWT, file string) error {
	if file == "" {
		return errors.New("this sign-method needs priv-key")
	}
	secret, err := textfile.Read(file, maxKeyBytes)
	if err != nil {
		return fmt.Errorf("priv-key %s: %w", file, err)
	}
	if len(secret) == 0 {
		return fmt.Errorf("priv-key %s is empty", file)
	}
	j.private, j.public = secret, secret
	return nil
}

func loadPair[Private, Public any](j *JWT, privateFile, publicFile string,
	parsePrivate func([]byte) (Private, error), parsePublic func([]byte) (Public, error),
) (err error) {
	if privateFile == "" && publicFile == "" {
		return errors.New("this sign-method needs priv-key or pub-key")
	}
	if publicFile != "" {
		if j.public, err = loadPEM(publicFile, parsePublic); err != nil {
			return fmt.Errorf("pub-key %s: %w", publicFile, err)
		}
	}
	if privateFile == "" {
		return nil
	}
	if j.private, err = loadPEM(privateFile, parsePrivate); err != nil {
		return fmt.Errorf("priv-key %s: %w", privateFile, err)
	}
	own := j.private.(crypto.Signer).Public()
	if j.public != nil && !own.(interface{ Equal(crypto.PublicKey) bool }).Equal(j.public) {
		return fmt.Errorf("pub-key %s does not belong to priv-key %s", publicFile, privateFile)
	}
	j.public = own
	return nil
}

func loadPEM[Key any](file string, parse func([]byte) (Key, error)) (none Key, err error) {
	data, err := textfile.Read(file, maxKeyBytes)
	if err != nil {
		return none, err
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return none, err
	}
	return parse([]byte(text))
}
