// Numbers that nobody can guess, for identities and salts.
#pragma once

#include <sys/random.h>

#include <cstdint>

#include "ftl/base/check.h"

namespace alphafs {

inline uint64_t SecureRandom() {
  uint64_t value = 0;
  ALPHAFS_CHECK(getentropy(&value, sizeof value) == 0);
  return value;
}

}  // namespace alphafs
