// How much memory this process can count on. Thread-safe.
#pragma once

#include <cstdint>
#include <string>

namespace alphafs {

// The least of the machine's memory, as /proc/meminfo has it, and the limits of the process's
// control group and all its ancestors, in versions 1 and 2. What cannot be read sets no limit.
// `root` stands before every path, for tests.
uint64_t ReadMemoryLimit(const std::string& root = "");

// ReadMemoryLimit, as it was at the first call.
uint64_t MemoryLimit();

}  // namespace alphafs
