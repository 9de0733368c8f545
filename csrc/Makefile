# The C library on its own. It needs only a C11 compiler (GCC or Clang); the example and the checks need FFTW.
#
#   make            librbdsp.a and librbdsp.so, in $(BUILD)
#   make install    those, rbdsp.h and rbdsp.pc, under $(DESTDIR)$(PREFIX)
#   make example    $(BUILD)/receiver
#   make check      warnings as errors; the example, the stress test and the allocation count; then the first
#                   two again under AddressSanitizer and UBSan

BUILD ?= build
PREFIX ?= /usr/local
CFLAGS ?= -O3
FFTW_LIBS ?= -lfftw3f
# Random systems that the stress test tries with each method.
ROUNDS := 60

VERSION := $(shell sed -n 's/.*define RBDSP_VERSION "\(.*\)"/\1/p' include/rbdsp.h)
SONAME := librbdsp.so.$(basename $(VERSION))
# -std=c11 alone would turn fused multiply-add off. Without -fwrapv, GCC 12 drops stores from loops that
# index an array from both ends; the sanitized build goes without it, or UBSan would not see overflows.
WRAP := -fwrapv
LANGUAGE := -std=c11 $(WRAP) -ffp-contract=fast -fno-math-errno -Wall -Wextra -Wpedantic
SANITIZE := -O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
SOURCES := $(filter-out tests/%,$(wildcard */*.c */*/*.c))
OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(SOURCES))
PROGRAM_HEADERS := ../examples/fftw_provider.h $(wildcard tests/*.h)
LINK_PROGRAM = $(CC) $(LANGUAGE) -Iinclude -I../examples $(CPPFLAGS) $(CFLAGS) $(filter %.c %.a,$^) $(LDFLAGS) \
	$(FFTW_LIBS) -lm -pthread -o $@

.PHONY: all install example check check-plain check-sanitized run-checks count-allocations clean

all: $(BUILD)/librbdsp.a $(BUILD)/librbdsp.so
example: $(BUILD)/receiver

$(BUILD)/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) -fPIC -fvisibility=hidden -I. -Iinclude -include base/exports.h -MMD -MP $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(BUILD)/librbdsp.a: $(OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/librbdsp.so: $(OBJECTS)
	$(CC) -shared -Wl,-soname,$(SONAME) $(CFLAGS) $^ $(LDFLAGS) -lm -o $(BUILD)/$(SONAME)
	ln -sf $(SONAME) $@

install: all
	mkdir -p "$(DESTDIR)$(PREFIX)/include" "$(DESTDIR)$(PREFIX)/lib/pkgconfig"
	install -m 644 include/*.h "$(DESTDIR)$(PREFIX)/include"
	install -m 644 $(BUILD)/librbdsp.a $(BUILD)/$(SONAME) "$(DESTDIR)$(PREFIX)/lib"
	ln -sf $(SONAME) "$(DESTDIR)$(PREFIX)/lib/librbdsp.so"
	printf '%s\n' 'prefix=$(PREFIX)' 'Name: rbdsp' 'Description: Rainbow-beam radar estimators' \
		'Version: $(VERSION)' 'Cflags: -I$${prefix}/include' 'Libs: -L$${prefix}/lib -lrbdsp' 'Libs.private: -lm' \
		> "$(DESTDIR)$(PREFIX)/lib/pkgconfig/rbdsp.pc"

$(BUILD)/receiver: ../examples/receiver.c $(BUILD)/librbdsp.a $(PROGRAM_HEADERS)
	$(LINK_PROGRAM)

$(BUILD)/check_%: tests/%.c tests/scene.c $(BUILD)/librbdsp.a $(PROGRAM_HEADERS)
	$(LINK_PROGRAM)

check: check-plain check-sanitized

check-plain:
	$(MAKE) BUILD=$(BUILD)/plain CFLAGS="$(CFLAGS) -Werror" all run-checks count-allocations

check-sanitized:
	$(MAKE) BUILD=$(BUILD)/sanitized CFLAGS="$(SANITIZE) -Werror" WRAP= ROUNDS=20 run-checks

run-checks: $(BUILD)/receiver $(BUILD)/check_frames $(BUILD)/check_stress
	$(BUILD)/check_frames write > $(BUILD)/frames.cf32
	$(BUILD)/receiver ma1o 10 < $(BUILD)/frames.cf32 > $(BUILD)/found.csv
	$(BUILD)/check_frames compare < $(BUILD)/found.csv
	$(BUILD)/check_stress $(ROUNDS)

count-allocations: $(BUILD)/check_allocations
	$(BUILD)/check_allocations

clean:
	rm -rf $(BUILD)

-include $(OBJECTS:.o=.d)
