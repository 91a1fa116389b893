#include "ftl/base/log.h"

#include <cstdio>
#include <cstdlib>
#include <utility>

#include "absl/strings/str_format.h"
#include "ftl/base/check.h"
#include "ftl/base/mutex.h"

namespace alphafs {
namespace {

Mutex sink_mutex;
LogSink current_sink ABSL_GUARDED_BY(sink_mutex);

}  // namespace

void Log(Severity severity, absl::string_view message) {
  MutexLock lock(sink_mutex);
  if (current_sink) {
    current_sink(severity, message);
  } else {
    absl::FPrintF(stderr, "alphafs: %s\n", message);
  }
}

void SetLogSink(LogSink sink) {
  MutexLock lock(sink_mutex);
  current_sink = std::move(sink);
}

void CheckFailed(const char* condition, const char* file, int line) {
  Log(Severity::kError, absl::StrFormat("%s:%d: broken invariant: %s", file, line, condition));
  std::abort();
}

}  // namespace alphafs
