// The size of this machine's memory.
#pragma once

#include <unistd.h>

#include <cstdint>

namespace alphafs {

inline uint64_t MachineMemory() {
  return static_cast<uint64_t>(sysconf(_SC_PHYS_PAGES)) * sysconf(_SC_PAGESIZE);
}

}  // namespace alphafs
