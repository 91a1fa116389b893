#include "ftl/base/uid_map.h"

#include <algorithm>
#include <cinttypes>
#include <cstdio>

namespace alphafs {

std::optional<UidMap> UidMap::Read(const std::string& process) {
  std::FILE* const file = std::fopen((process + "/uid_map").c_str(), "re");
  if (file == nullptr) return std::nullopt;
  UidMap map;
  for (Range range; std::fscanf(file, "%" SCNu64 " %" SCNu64 " %" SCNu64, &range.first_inside,
                                &range.first_outside, &range.count) == 3;) {
    map.ranges_.push_back(range);
  }
  std::fclose(file);
  return map;
}

bool UidMap::Maps(uint64_t Range::* first, uid_t user) const {
  return std::ranges::any_of(ranges_, [&](const Range& range) {
    return user >= range.*first && user - range.*first < range.count;
  });
}

}  // namespace alphafs
