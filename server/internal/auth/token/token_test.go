package token

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestASimpleTokenLastsWhileItIsUsed(t *testing.T) {
	now := time.Unix(1000, 0)
	table := NewTable(time.Minute, func() time.Time { return now })
	add := func(issued time.Time) string {
		token, digest := NewSimple()
		table.Add(digest, "ann", issued)
		return token
	}
	expect := func(what, token string, want bool) {
		t.Helper()
		if user, valid := table.Use(token); valid != want || valid != (user == "ann") {
			t.Errorf("%s: got %q, %v", what, user, valid)
		}
	}
	expect("replayed after its end", add(now.Add(-61*time.Second)), false)
	expect("replayed before its end", add(now.Add(-59*time.Second)), true)
	now = now.Add(time.Hour)
	used, idle := add(now.Add(-10*time.Minute)), add(now.Add(10*time.Minute)) // The issuers' clocks are off.
	for range 3 {
		now = now.Add(59 * time.Second)
		expect("in use", used, true)
	}
	expect("idle", idle, false)
	if n := table.Len(); n != 1 {
		t.Errorf("%d tokens are held", n)
	}
	table.Forget("bob")
	expect("another user is forgotten", used, true)
	table.Forget("ann")
	expect("forgotten", used, false)
}

func write(t *testing.T, text string) string {
	file := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

// keyFiles writes them as an editor on Windows would.
func keyFiles(t *testing.T, key crypto.Signer) (private, public string) {
	save := func(kind string, der []byte) string {
		return write(t, "\ufeff"+strings.ReplaceAll(string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})), "\n", "\r\n"))
	}
	return save("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key))), save("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(key.Public())))
}

func newECKey() crypto.Signer { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func TestAJWTIsCheckedWithThePublicKeyAlone(t *testing.T) {
	rsaKey := must(rsa.GenerateKey(rand.Reader, 2048))
	for method, key := range map[string]crypto.Signer{
		"RS256": rsaKey, "PS384": rsaKey, "ES256": newECKey(), "EdDSA": ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)),
	} {
		private, public := keyFiles(t, key)
		signer := must(Parse("jwt,sign-method=" + method + ",priv-key=" + private + ",pub-key=" + public)).JWT
		checker := must(Parse("jwt,sign-method=" + method + ",pub-key=" + public)).JWT
		if user, revision, valid := checker.Verify(must(signer.Sign("ann", 7))); user != "ann" || revision != 7 || !valid {
			t.Errorf("%s: got %q, %d, %v", method, user, revision, valid)
		}
		if _, err := checker.Sign("ann", 7); !errors.Is(err, errVerifyOnly) {
			t.Errorf("%s: got %v", method, err)
		}
	}
}

func TestBadJWTsAreRefused(t *testing.T) {
	secret := []byte("secret\n")
	o := must(Parse("jwt,sign-method=HS256,tll=1s,priv-key=" + write(t, string(secret))))
	if !slices.Equal(o.Unused, []string{"tll"}) {
		t.Errorf("the unused options are %v", o.Unused)
	}
	good := jwt.MapClaims{"username": "ann", "revision": 1}
	sign := func(claims jwt.MapClaims) string {
		return must(jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(secret))
	}
	for name, token := range map[string]string{
		"good":           sign(good),
		"empty":          "",
		"expired":        sign(jwt.MapClaims{"username": "ann", "revision": 1, "exp": 1}),
		"no user":        sign(jwt.MapClaims{"revision": 1}),
		"no revision":    sign(jwt.MapClaims{"username": "ann"}),
		"negative":       sign(jwt.MapClaims{"username": "ann", "revision": -1}),
		"another key":    must(jwt.NewWithClaims(jwt.SigningMethodHS256, good).SignedString([]byte("other"))),
		"another method": must(jwt.NewWithClaims(jwt.SigningMethodHS512, good).SignedString(secret)),
		"unsigned":       must(jwt.NewWithClaims(jwt.SigningMethodNone, good).SignedString(jwt.UnsafeAllowNoneSignatureType)),
	} {
		if _, _, valid := o.JWT.Verify(token); valid != (name == "good") {
			t.Errorf("%s: valid is %v", name, valid)
		}
	}
}

func TestBadOptionsAreNamed(t *testing.T) {
	private, _ := keyFiles(t, newECKey())
	_, stranger := keyFiles(t, newECKey())
	for flag, want := range map[string]string{
		"oauth":                          `not "oauth"`,
		"jwt,ttl":                        "NAME=VALUE",
		"jwt,ttl=1s,ttl=2s":              "given once",
		"jwt,sign-method=none":           `not "none"`,
		"jwt,sign-method=HS256,ttl=soon": `not "soon"`,
		"jwt,sign-method=HS256":          "needs priv-key",
		"jwt,sign-method=RS256":          "needs priv-key or pub-key",

		"jwt,sign-method=HS256,priv-key=" + write(t, ""):                     "is empty",
		"jwt,sign-method=RS256,priv-key=" + private:                          "priv-key " + private,
		"jwt,sign-method=ES512,priv-key=" + private:                          "does not suit ES512",
		"jwt,sign-method=ES256,pub-key=" + private + ".missing":              "no such file",
		"jwt,sign-method=ES256,priv-key=" + private + ",pub-key=" + stranger: "does not belong",
	} {
		if _, err := Parse(flag); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", flag, err, want)
		}
	}
}
