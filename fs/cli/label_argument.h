// Labels on the command line.
#pragma once

#include <string>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/options.h"

namespace alphafs {

inline absl::Status CheckLabelArgument(const std::string& label) {
  if (label.size() <= kMaxLabelBytes) return absl::OkStatus();
  return Error(EINVAL, absl::StrCat("the label ", Quote(label), " has ", label.size(),
                                    " bytes, and the most is ", kMaxLabelBytes));
}

}  // namespace alphafs
