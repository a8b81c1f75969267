package token

import (
	"crypto"
	"errors"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// errVerifyOnly is etcd's answer to a login at a member that has only a public key.
var errVerifyOnly = errors.New("auth: token signing attempted with verify-only key")

// JWT signs and checks tokens with etcd's claims: username, revision and exp.
type JWT struct {
	method  jwt.SigningMethod
	private crypto.PrivateKey // nil if tokens are signed elsewhere
	public  crypto.PublicKey
	ttl     time.Duration
}

// Sign returns a token for a user under a revision of the users and roles.
func (j *JWT) Sign(user string, revision uint64) (string, error) {
	if j.private == nil {
		return "", errVerifyOnly
	}
	claims := jwt.MapClaims{"username": user, "revision": revision, "exp": time.Now().Add(j.ttl).Unix()}
	return jwt.NewWithClaims(j.method, claims).SignedString(j.private)
}

// Verify returns the claims of a token that was signed with this method and key, and has not expired.
func (j *JWT) Verify(token string) (user string, revision uint64, valid bool) {
	const maxRevision = 1 << 53 // the last integer that a JSON number is sure to hold
	claims := jwt.MapClaims{}
	key := func(*jwt.Token) (any, error) { return j.public, nil }
	if _, err := jwt.ParseWithClaims(token, claims, key, jwt.WithValidMethods([]string{j.method.Alg()})); err != nil {
		return "", 0, false
	}
	user, named := claims["username"].(string)
	number, dated := claims["revision"].(float64)
	if !named || !dated || number < 0 {
		return "", 0, false
	}
	return user, uint64(min(number, maxRevision)), true
}
