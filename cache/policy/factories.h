// One function for each online policy. Code outside this folder uses MakePolicy.
#pragma once

#include <memory>

#include "cache/policy/policy.h"

namespace alphafs {

std::unique_ptr<Policy> MakeLru(const PolicyConfig& config);
std::unique_ptr<Policy> MakeFifo(const PolicyConfig& config);
std::unique_ptr<Policy> MakeMark(const PolicyConfig& config);
std::unique_ptr<Policy> MakeOptMark(const PolicyConfig& config);
std::unique_ptr<Policy> MakeAdaptive(const PolicyConfig& config);

}  // namespace alphafs
