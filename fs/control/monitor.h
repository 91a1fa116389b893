// Turns successive readings of the statistics into the rates and graphs of `alphafs top`. That
// command owns it. It does no I/O and reads no clock, as the readings carry the time. Not
// thread-safe.
#pragma once

#include <cstddef>
#include <deque>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "fs/control/stat_values.h"

namespace alphafs {

struct ScreenShape {
  size_t columns = 80;
  size_t rows = 24;
  bool unicode = true;
};

class Monitor {
 public:
  explicit Monitor(const StatValues& first) : before_(first), now_(first) {}

  void Add(const StatValues& reading);

  // For a pipe: the names of the columns, and their values over the latest interval as plain
  // numbers. Line requires an Add before it.
  static std::string Header();
  std::string Line() const;

  // For a terminal: lines that fit the screen.
  std::vector<std::string> Screen(absl::string_view title, const ScreenShape& shape) const;

 private:
  std::string Graph(size_t series, size_t width, bool unicode) const;

  StatValues before_;
  StatValues now_;
  std::deque<std::vector<double>> history_;  // A value for each series; the latest last.
};

}  // namespace alphafs
