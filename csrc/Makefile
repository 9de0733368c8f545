# The C library on its own. It needs only a C11 compiler (GCC or Clang); the example and the checks need FFTW.
#
#   make            librbdsp.a and librbdsp.so, in $(BUILD)
#   make install    those, the headers, and the pkg-config and CMake packages, under $(DESTDIR)$(PREFIX)
#   make example    $(BUILD)/receiver
#   make check      warnings as errors; the example as C and C++, the stress tests and the allocation count; then
#                   the example and the stress tests again under AddressSanitizer and UBSan
#   make fuzz       libFuzzer on the configuration for $(FUZZ_S) seconds; it needs Clang

BUILD ?= build
PREFIX ?= /usr/local
CFLAGS ?= -O3
FFTW_LIBS ?= -lfftw3f
# Random systems that the stress test tries with each method.
ROUNDS := 60
FUZZ_S ?= 600
FUZZ_CC ?= clang

VERSION := $(shell sed -n 's/.*define RBDSP_VERSION "\(.*\)"/\1/p' include/rbdsp.h)
# Raise the number whenever the layout of a public struct changes. tests/project/test_c_library.py holds the two together.
SONAME := librbdsp.so.2
# -std=c11 alone would turn fused multiply-add off. Without -fwrapv, GCC 12 drops stores from loops that
# index an array from both ends; the sanitized build goes without it, or UBSan would not see overflows.
WRAP := -fwrapv
LANGUAGE := -std=c11 $(WRAP) -ffp-contract=fast -fno-math-errno -Wall -Wextra -Wpedantic
SANITIZE := -O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
SOURCES := $(filter-out tests/%,$(wildcard */*.c */*/*.c))
OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(SOURCES))
PROGRAM_HEADERS := $(wildcard ../examples/*.h tests/*.h)
LINK_PROGRAM = $(CC) $(LANGUAGE) -Iinclude -I../examples $(CPPFLAGS) $(CFLAGS) $(filter %.c %.a,$^) $(LDFLAGS) \
	$(FFTW_LIBS) -lm -pthread -o $@

.PHONY: all install example fuzz check check-plain check-sanitized run-checks count-allocations clean

all: $(BUILD)/librbdsp.a $(BUILD)/librbdsp.so
example: $(BUILD)/receiver

$(BUILD)/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) -fPIC -fvisibility=hidden -I. -Iinclude -include base/exports.h -MMD -MP $(CPPFLAGS) $(CFLAGS) \
		$(if $(filter kernels/%,$<),$(KERNEL_CFLAGS)) -c $< -o $@

$(BUILD)/librbdsp.a: $(OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/librbdsp.so: $(OBJECTS)
	$(CC) -shared -Wl,-soname,$(SONAME) $(CFLAGS) $^ $(LDFLAGS) -lm -o $(BUILD)/$(SONAME)
	ln -sf $(SONAME) $@

export PREFIX DESTDIR
install: all
	BUILD="$(BUILD)" VERSION=$(VERSION) SONAME=$(SONAME) sh packaging/install.sh

$(BUILD)/receiver: ../examples/receiver.c $(BUILD)/librbdsp.a $(PROGRAM_HEADERS)
	$(LINK_PROGRAM)

$(BUILD)/receiver_cxx: ../examples/receiver.c $(BUILD)/librbdsp.a $(PROGRAM_HEADERS)
	$(CXX) -std=c++11 -Wall -Wextra -Wpedantic -Iinclude $(CPPFLAGS) $(CFLAGS) -x c++ $< -x none $(BUILD)/librbdsp.a \
		$(LDFLAGS) $(FFTW_LIBS) -pthread -o $@

$(BUILD)/check_%: tests/%.c tests/scene.c $(BUILD)/librbdsp.a $(PROGRAM_HEADERS)
	$(LINK_PROGRAM)

check: check-plain check-sanitized

check-plain:
	$(MAKE) BUILD=$(BUILD)/plain CFLAGS="$(CFLAGS) -Werror" all $(BUILD)/plain/receiver_cxx run-checks count-allocations

check-sanitized:
	$(MAKE) BUILD=$(BUILD)/sanitized CFLAGS="$(SANITIZE) -Werror" WRAP= ROUNDS=20 run-checks

run-checks: $(BUILD)/receiver $(BUILD)/check_frames $(BUILD)/check_stress $(BUILD)/check_radios $(BUILD)/check_tracking \
		$(BUILD)/check_streams
	$(BUILD)/check_frames write > $(BUILD)/frames.cf32
	$(BUILD)/receiver ma1o 10 < $(BUILD)/frames.cf32 > $(BUILD)/found.csv
	$(BUILD)/check_frames compare < $(BUILD)/found.csv
	$(BUILD)/check_stress $(ROUNDS)
	$(BUILD)/check_radios $(ROUNDS)
	$(BUILD)/check_tracking $(ROUNDS)
	$(BUILD)/check_streams $(ROUNDS)

# The unrolled kernels take many minutes to instrument fully, and hardly branch.
fuzz:
	$(MAKE) BUILD=$(BUILD)/fuzz CC=$(FUZZ_CC) WRAP= CFLAGS="$(SANITIZE) -fsanitize=fuzzer-no-link" LDFLAGS=-fsanitize=fuzzer \
		KERNEL_CFLAGS=-fno-sanitize=undefined,float-cast-overflow,fuzzer-no-link $(BUILD)/fuzz/check_fuzz
	mkdir -p $(BUILD)/fuzz/corpus
	cd $(BUILD)/fuzz && ./check_fuzz -max_total_time=$(FUZZ_S) -max_len=256 -len_control=0 -timeout=60 -rss_limit_mb=6000 corpus

count-allocations: $(BUILD)/check_allocations
	$(BUILD)/check_allocations

clean:
	rm -rf $(BUILD)

-include $(OBJECTS:.o=.d)
