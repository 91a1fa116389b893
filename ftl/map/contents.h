// Counts what is live in a map by reading all of it. A running volume keeps these counts as it
// goes.
#pragma once

#include "absl/status/statusor.h"
#include "ftl/format/map_cost.h"
#include "ftl/map/key_store.h"
#include "ftl/map/page_map.h"

namespace alphafs {

absl::StatusOr<MapContents> CountMapContents(const KeyStore& keys, PageMap& pages);

}  // namespace alphafs
