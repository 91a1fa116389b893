// The one table of mount options. The parser, --help, `alphafs set`, the `control` file and the
// manual's test all read it, so a new option is a field of MountOptions and a row here.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "absl/types/span.h"
#include "fs/control/options.h"

namespace alphafs {

// How an option's value is written, and where in MountOptions it goes.
struct OptionValue {
  std::string syntax;                    // For --help: "SIZE", "uid|cgroup|dir". Empty for a flag.
  std::string range;                     // Completes "it takes ...".
  std::vector<absl::string_view> words;  // The keywords among the values, to suggest for a typo.
  std::function<bool(absl::string_view, MountOptions&)> parse;  // False if out of range.
  std::function<std::string(const MountOptions&)> format;
};

struct Option {
  absl::string_view name;
  absl::string_view opposite;  // A flag's name for "off", if it has one.
  bool live = false;           // Whether it can change while the volume is mounted.
  absl::string_view help;
  OptionValue value;

  bool is_flag() const { return value.syntax.empty(); }
};

absl::Span<const Option> AllOptions();

// Finds an option by its name or by that of its opposite. Null if there is none.
const Option* FindOption(absl::string_view name);

// Whether `setting` is one that mount(8) or fstab may pass on and that changes nothing here.
bool IsIgnoredOption(absl::string_view setting);

}  // namespace alphafs
