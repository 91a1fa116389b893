// The ways in which a cache can be divided among tenants, their names, and the parameters that
// the model and the mount have in common.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "absl/strings/string_view.h"
#include "absl/types/span.h"

namespace alphafs {

enum class ShareMode : uint8_t { kGlobal, kEqual, kDetPar, kRandPar };

// Sharing runs on *model time*, in which a hit takes 1 unit and a miss this many. A mount always
// uses this value, and the simulator does by default.
inline constexpr uint64_t kDefaultMissCost = 32;

// How many times the smallest box of green paging fits in the largest. A mount always uses this
// value, and the simulator does by default.
inline constexpr size_t kDefaultGreenRange = 8;

// "global", "equal", "det-par" and "rand-par", in the order of ShareMode.
absl::Span<const absl::string_view> ShareModeNames();

absl::string_view ShareModeName(ShareMode mode);

// Nothing if `name` is not among ShareModeNames().
std::optional<ShareMode> ParseShareMode(absl::string_view name);

}  // namespace alphafs
