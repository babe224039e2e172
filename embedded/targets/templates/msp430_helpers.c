/* The arithmetic that clang calls on an MSP430, and brings no library for. It uses the multiplier's
 * 16-bit registers, which an interrupt handler must not use meanwhile. */
#include <stddef.h>
#include <stdint.h>

/* TI's header for the MSP430FR5737 has the multiplier at 0x04C0. The older families, and
 * mspdebug's simulator, have the same registers at 0x0130. */
#ifndef MULTIPLIER_ADDRESS
#define MULTIPLIER_ADDRESS 0x04C0
#endif
#define REGISTER(offset) (*(volatile uint16_t *)(MULTIPLIER_ADDRESS + (offset)))
#define MPY REGISTER(0x0)
#define MAC REGISTER(0x4)
#define OP2 REGISTER(0x8)
#define RESLO REGISTER(0xa)
#define RESHI REGISTER(0xc)
#define SUMEXT REGISTER(0xe)
#define TIMES(mode, a, b) (mode = (a), OP2 = (b))

typedef union {
    uint64_t whole;
    struct {
        uint32_t low, high;
    } half;
    uint16_t word[4];
} wide;

uint16_t __mspabi_mpyi_hw(uint16_t a, uint16_t b)
{
    TIMES(MPY, a, b);
    return RESLO;
}

uint32_t __mspabi_mpyl_hw(uint32_t a, uint32_t b)
{
    TIMES(MPY, a, b);
    uint16_t low = RESLO;
    RESLO = RESHI;
    TIMES(MAC, a, b >> 16);
    TIMES(MAC, a >> 16, b);
    return (uint32_t)RESLO << 16 | low;
}

uint64_t __mspabi_mpyll_hw(uint64_t left, uint64_t right)
{
    wide a = {left}, b = {right}, product;
    RESLO = 0;
    RESHI = 0;
#pragma unroll
    for (int column = 0; column < 4; column++) {
        uint16_t carry = 0;
#pragma unroll
        for (int i = 0; i <= column; i++) {
            TIMES(MAC, a.word[i], b.word[column - i]);
            if (column == 1) carry += SUMEXT; /* none before, and later ones fall off the top */
        }
        product.word[column] = RESLO;
        RESLO = RESHI;
        RESHI = carry;
    }
    return product.whole;
}

/* With -mhwmult=f5series, which suits the FR5737, clang calls them by these names. */
uint16_t __mspabi_mpyi_f5hw(uint16_t, uint16_t) __attribute__((alias("__mspabi_mpyi_hw")));
uint32_t __mspabi_mpyl_f5hw(uint32_t, uint32_t) __attribute__((alias("__mspabi_mpyl_hw")));
uint64_t __mspabi_mpyll_f5hw(uint64_t, uint64_t) __attribute__((alias("__mspabi_mpyll_hw")));

#define DIVISION(bits, quotient, remainder, signed_quotient, signed_remainder) \
    static uint##bits##_t divide_##bits(uint##bits##_t a, uint##bits##_t b, int wants_rest) \
    { \
        uint##bits##_t rest = 0; \
        for (int i = 0; i < bits; i++) { \
            int carry = (int##bits##_t)rest < 0; \
            rest += rest; \
            if ((int##bits##_t)a < 0) rest++; \
            a += a; \
            if (carry || rest >= b) { \
                rest -= b; \
                a++; \
            } \
        } \
        return wants_rest ? rest : a; \
    } \
    static uint##bits##_t size_##bits(int##bits##_t a) { return a < 0 ? -(uint##bits##_t)a : a; } \
    uint##bits##_t quotient(uint##bits##_t a, uint##bits##_t b) { return divide_##bits(a, b, 0); } \
    uint##bits##_t remainder(uint##bits##_t a, uint##bits##_t b) { return divide_##bits(a, b, 1); } \
    int##bits##_t signed_quotient(int##bits##_t a, int##bits##_t b) \
    { \
        uint##bits##_t size = divide_##bits(size_##bits(a), size_##bits(b), 0); \
        return (a < 0) != (b < 0) ? -size : size; \
    } \
    int##bits##_t signed_remainder(int##bits##_t a, int##bits##_t b) \
    { \
        uint##bits##_t size = divide_##bits(size_##bits(a), size_##bits(b), 1); \
        return a < 0 ? -size : size; \
    }

DIVISION(16, __mspabi_divu, __mspabi_remu, __mspabi_divi, __mspabi_remi)
DIVISION(32, __mspabi_divul, __mspabi_remul, __mspabi_divli, __mspabi_remli)
DIVISION(64, c_divull, c_remull, c_divlli, c_remlli)

#define FUNCTION(name) ".section .text." name ",\"ax\"\n.p2align 1\n.global " name "\n" name ":\n"

/* A 64-bit division gets its operands in r8 to r15. A C function takes the first in r12 to r15,
 * and the second on the stack. */
#define FROM_REGISTERS(name) \
    __asm__(FUNCTION("__mspabi_" name) "push r15\npush r14\npush r13\npush r12\n" \
            "mov r8, r12\nmov r9, r13\nmov r10, r14\nmov r11, r15\n" \
            "call #c_" name "\nadd #8, r1\nret\n");

FROM_REGISTERS("divull")
FROM_REGISTERS("remull")
FROM_REGISTERS("divlli")
FROM_REGISTERS("remlli")

/* A whole word moves at once, and the rest a bit at a time. */
#define SHIFT_32(name, whole_word, one_bit) \
    __asm__(FUNCTION(name) "bit #16, r14\njz 1f\n" whole_word "1: and #15, r14\njz 3f\n" \
            "2: " one_bit "dec r14\njnz 2b\n3: ret\n");

SHIFT_32("__mspabi_slll", "mov r12, r13\nclr r12\n", "add r12, r12\naddc r13, r13\n")
SHIFT_32("__mspabi_srll", "mov r13, r12\nclr r13\n", "clrc\nrrc r13\nrrc r12\n")
SHIFT_32("__mspabi_sral", "mov r13, r12\nswpb r13\nsxt r13\nswpb r13\nsxt r13\n", "rra r13\nrrc r12\n")

uint64_t __ashldi3(uint64_t a, int count)
{
    wide w = {a};
    if (count >= 32) {
        w.half.high = w.half.low << (count - 32);
        w.half.low = 0;
    } else if (count) {
        w.half.high = w.half.high << count | w.half.low >> (32 - count);
        w.half.low <<= count;
    }
    return w.whole;
}

uint64_t __lshrdi3(uint64_t a, int count)
{
    wide w = {a};
    if (count >= 32) {
        w.half.low = w.half.high >> (count - 32);
        w.half.high = 0;
    } else if (count) {
        w.half.low = w.half.low >> count | w.half.high << (32 - count);
        w.half.high >>= count;
    }
    return w.whole;
}

int64_t __ashrdi3(int64_t a, int count)
{
    return a < 0 ? ~__lshrdi3(~a, count) : __lshrdi3(a, count);
}

/* A compiler may call these for a copy or a loop, even in freestanding code. */
void *memcpy(void *to, const void *from, size_t size)
{
    for (size_t i = 0; i < size; i++) ((char *)to)[i] = ((const char *)from)[i];
    return to;
}

void *memset(void *to, int value, size_t size)
{
    for (size_t i = 0; i < size; i++) ((char *)to)[i] = (char)value;
    return to;
}
