package wire

// SealedMessage is the error of a caller who lacks the key of a [Sealed] record.
const SealedMessage = "routecache: the value was stored with another EncryptionKey"

// The first release knows no Sealed record, and would overwrite one as garbage. So it is
// written as a Failure with SealedMessage, which that release returns to its callers and
// leaves alone. The ciphertext takes the place of the second body, which no other Failure has.

func (r *Record) sealedAsFailure() *Record {
	if r.Kind != Sealed {
		return r
	}
	failure := *r
	failure.Kind, failure.Body, failure.Gzip = Failure, []byte(SealedMessage), r.Body
	return &failure
}

func (r *Record) failureAsSealed() {
	if r.Kind == Failure && len(r.Gzip) > 0 {
		r.Kind, r.Body, r.Gzip = Sealed, r.Gzip, nil
	}
}
