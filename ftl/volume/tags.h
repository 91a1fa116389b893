// Finds a volume by a *tag*, which is LABEL=text or UUID=number. libblkid cannot, since it does not
// know alphafs.
#pragma once

#include <string>

#include "absl/status/statusor.h"

namespace alphafs {

// The one block device whose volume has the tag `name`, or `name` itself if that is no tag or is
// the path of a file. The word before the equals sign may also be in lower case, in which form
// mount(8) passes a tag on without trying to resolve it.
absl::StatusOr<std::string> ResolveTag(const std::string& name);

}  // namespace alphafs
