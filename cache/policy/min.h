// α-MIN, the offline optimum: an eviction takes the α pages whose next requests are furthest away.
#pragma once

#include <memory>

#include "absl/types/span.h"
#include "cache/policy/policy.h"

namespace alphafs {

// A policy that knows the future. Its Request must be called with exactly `requests`, in order;
// Prefetch must not be called. It keeps 8 bytes a request, and no reference to `requests`.
std::unique_ptr<Policy> MakeMin(absl::Span<const PageId> requests, const PolicyConfig& config);

}  // namespace alphafs
