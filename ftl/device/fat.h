// Deals with a host (the filesystem that holds a backing file) that is FAT or exFAT, as cards come
// from the shop. Every `fd` here is open on a regular file.
#pragma once

#include <cstdint>

#include "absl/status/status.h"

namespace alphafs {

// Whether the host allocates by writing zeros, which takes as long as filling the file.
bool AllocatesByWriting(int fd);

// Fails with EFBIG, and says why, if the host is FAT and a file cannot have `length` bytes there.
absl::Status CheckFatLimit(int fd, uint64_t length);

}  // namespace alphafs
