// The ways in which a cache can be divided among tenants, and their names.
#pragma once

#include <cstdint>
#include <optional>

#include "absl/strings/string_view.h"
#include "absl/types/span.h"

namespace alphafs {

enum class ShareMode : uint8_t { kGlobal, kEqual, kDetPar, kRandPar };

// "global", "equal", "det-par" and "rand-par", in the order of ShareMode.
absl::Span<const absl::string_view> ShareModeNames();

absl::string_view ShareModeName(ShareMode mode);

// Nothing if `name` is not among ShareModeNames().
std::optional<ShareMode> ParseShareMode(absl::string_view name);

}  // namespace alphafs
