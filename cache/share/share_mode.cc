#include "cache/share/share_mode.h"

#include <algorithm>
#include <array>

namespace alphafs {
namespace {

constexpr std::array<absl::string_view, 4> kNames = {"global", "equal", "det-par", "rand-par"};

}  // namespace

absl::Span<const absl::string_view> ShareModeNames() { return kNames; }

absl::string_view ShareModeName(ShareMode mode) { return kNames[static_cast<size_t>(mode)]; }

std::optional<ShareMode> ParseShareMode(absl::string_view name) {
  const auto found = std::find(kNames.begin(), kNames.end(), name);
  if (found == kNames.end()) return std::nullopt;
  return static_cast<ShareMode>(found - kNames.begin());
}

}  // namespace alphafs
