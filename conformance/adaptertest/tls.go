package adaptertest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"time"
)

// secure makes the site serve one protocol over TLS once it starts, and returns the
// settings for its clients.
func (a *site) secure(protocol string) *tls.Config {
	a.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	a.must(err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	a.must(err)
	leaf, err := x509.ParseCertificate(der)
	a.must(err)
	roots := x509.NewCertPool()
	roots.AddCert(leaf)
	a.tls = &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}},
		ClientAuth:   tls.RequestClientCert, NextProtos: []string{protocol},
	}
	return &tls.Config{RootCAs: roots}
}
