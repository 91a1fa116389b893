#include "cache/share/model/timeline_recorder.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace alphafs {

TimelineRecorder::TimelineRecorder(size_t tenants) {
  areas_.pages.assign(tenants, std::vector<double>(kMaxTimelinePoints));
}

void TimelineRecorder::Add(size_t tenant, uint64_t from, uint64_t to, size_t pages) {
  end_ = std::max(end_, to);
  for (; end_ > areas_.step * kMaxTimelinePoints; areas_.step *= 2) {
    for (std::vector<double>& row : areas_.pages) {
      for (size_t i = 0; i < row.size(); ++i) {
        row[i] = 2 * i < row.size() ? row[2 * i] + row[2 * i + 1] : 0;
      }
    }
  }
  for (size_t point = from / areas_.step; from < to; ++point) {
    const uint64_t until = std::min(to, (point + 1) * areas_.step);
    areas_.pages[tenant][point] += static_cast<double>(pages) * (until - from);
    from = until;
  }
}

Timeline TimelineRecorder::Build() && {
  for (std::vector<double>& row : areas_.pages) {
    row.resize((end_ + areas_.step - 1) / areas_.step);
    for (double& area : row) area /= areas_.step;
  }
  return std::move(areas_);
}

}  // namespace alphafs
