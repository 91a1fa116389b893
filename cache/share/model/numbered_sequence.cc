#include "cache/share/model/numbered_sequence.h"

#include <utility>

#include "absl/container/flat_hash_map.h"

namespace alphafs {

NumberedSequence::NumberedSequence(const Sequence& sequence) {
  absl::flat_hash_map<PageId, uint32_t> numbers;
  requests.reserve(sequence.size());
  for (const PageId page : sequence) {
    requests.push_back(numbers.try_emplace(page, numbers.size()).first->second);
  }
  pages = numbers.size();
}

std::vector<uint32_t> NumberedSequence::NextUses() const {
  std::vector<uint32_t> next(size());
  std::vector<uint32_t> upcoming(pages, size());
  for (size_t i = size(); i-- > 0;) next[i] = std::exchange(upcoming[requests[i]], i);
  return next;
}

}  // namespace alphafs
