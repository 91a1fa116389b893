#include "fs/cli/progress.h"

#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <string>
#include <utility>

#include "absl/strings/str_format.h"

namespace alphafs {
namespace {

constexpr std::chrono::milliseconds kRedrawInterval{100};
constexpr int kProgressBarWidth = 30;

}  // namespace

Progress::Progress()
    : terminal_(isatty(STDERR_FILENO) != 0), next_draw_(Clock::now() + kRedrawInterval) {}

void Progress::Update(absl::string_view label, uint64_t done, uint64_t total) {
  if (!terminal_) return;
  MutexLock lock(mutex_);
  if (Clock::now() < next_draw_) return;
  next_draw_ = Clock::now() + kRedrawInterval;
  drawn_ = true;
  if (total == 0) {
    absl::FPrintF(stderr, "\r\033[K%s %d", label, done);
    return;
  }
  const double share = std::min(1.0, static_cast<double>(done) / static_cast<double>(total));
  const std::string bar(static_cast<size_t>(share * kProgressBarWidth), '#');
  absl::FPrintF(stderr, "\r\033[K%s [%-*s] %3.0f %%", label, kProgressBarWidth, bar, 100 * share);
}

void Progress::Erase() {
  MutexLock lock(mutex_);
  if (std::exchange(drawn_, false)) absl::FPrintF(stderr, "\r\033[K");
}

}  // namespace alphafs
