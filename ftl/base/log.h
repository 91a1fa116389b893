// The daemon's log: one line per event that an administrator should know of. Thread-safe.
#pragma once

#include <functional>

#include "absl/strings/string_view.h"

namespace alphafs {

enum class Severity { kInfo, kWarning, kError };

void Log(Severity severity, absl::string_view message);

// Sends lines to `sink` in place of standard error; an empty one restores that. The sink is called
// by one thread at a time.
using LogSink = std::function<void(Severity, absl::string_view)>;
void SetLogSink(LogSink sink);

}  // namespace alphafs
