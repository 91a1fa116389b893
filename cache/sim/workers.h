// How the simulator uses the machine: its cores, its memory, and a callback for its progress.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#include "absl/functional/function_ref.h"
#include "absl/strings/string_view.h"

namespace alphafs {

// The cores that this process may run on.
size_t AvailableCores();

// How many requests offline algorithms, which hold them all, may keep in this machine's memory.
size_t MaxRequestsInMemory();

struct Workers {
  size_t threads = 1;
  // Any thread may call this. `total` is 0 if it is unknown.
  std::function<void(absl::string_view label, uint64_t done, uint64_t total)> progress =
      [](absl::string_view, uint64_t, uint64_t) {};

  // Calls `task` with each number below `count`, starting them in order, and waits for them all.
  void ForEach(size_t count, absl::FunctionRef<void(size_t)> task) const;
};

}  // namespace alphafs
