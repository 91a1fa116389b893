// A Sequence whose pages are numbered from 0, in the order of their first requests, so that the
// models can index arrays by page. Plain data.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "cache/share/model/model.h"

namespace alphafs {

struct NumberedSequence {
  explicit NumberedSequence(const Sequence& sequence);

  // For each request, the position of the next one for the same page, or size() if there is none.
  std::vector<uint32_t> NextUses() const;

  size_t size() const { return requests.size(); }

  std::vector<uint32_t> requests;
  uint32_t pages = 0;  // How many distinct ones there are.
};

}  // namespace alphafs
