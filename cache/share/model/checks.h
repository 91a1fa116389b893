// Checks the input of the models. Each error has a message for the user.
#pragma once

#include <cstddef>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "cache/share/model/model.h"

namespace alphafs {

// Fails unless the models can run `tenants` tenants in a cache of `pages`.
absl::Status CheckTenants(size_t tenants, size_t pages);

// Also checks the cost of a miss and the number of requests.
absl::Status CheckModel(absl::Span<const Sequence> sequences, const ModelConfig& config);

}  // namespace alphafs
