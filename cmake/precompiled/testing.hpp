// The headers that most GoogleTest programs read.
#pragma once

#include <gmock/gmock.h>

#include "cmake/precompiled/standard.hpp"
