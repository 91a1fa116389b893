// The user IDs that a process's user namespace maps, from /proc/PID/uid_map. An immutable value.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace alphafs {

class UidMap {
 public:
  // `process` is a directory in /proc. Absent if its map cannot be opened.
  static std::optional<UidMap> Read(const std::string& process);

  // Whether the namespace maps `user`, which is an ID as the process sees it.
  bool MapsInside(uid_t user) const { return Maps(&Range::first_inside, user); }
  // The same for an ID of the caller's namespace, or of its parent if the process shares that
  // namespace with the caller.
  bool MapsOutside(uid_t user) const { return Maps(&Range::first_outside, user); }

 private:
  // One line of the file.
  struct Range {
    uint64_t first_inside = 0;
    uint64_t first_outside = 0;
    uint64_t count = 0;
  };

  bool Maps(uint64_t Range::* first, uid_t user) const;

  std::vector<Range> ranges_;
};

}  // namespace alphafs
