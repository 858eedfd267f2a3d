/* Proofs that a code survives what its shape says. */
#ifndef XC_PROOF_H
#define XC_PROOF_H

#include "codec/family.h"
#include "codec/piece.h"

/*
 * 0 if any `shape.tolerance` lost shards decode, -EINVAL if that is false or too long to prove, or
 * -ENOMEM. The work is bounded whatever the coefficients.
 */
int xc_proof_check(const struct xc_design *design, const struct xc_generator *generator);

#endif
