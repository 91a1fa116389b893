// The unit in which the kernel maps memory and takes it back.
#pragma once

#include <unistd.h>

#include <cstddef>

namespace alphafs {

// A power of two that depends on the running kernel: 4 KiB on x86, and 4, 16 or 64 KiB on ARM. It
// has nothing to do with a volume's page size, or with the alignment that direct I/O needs.
inline size_t KernelPageSize() { return sysconf(_SC_PAGESIZE); }

}  // namespace alphafs
