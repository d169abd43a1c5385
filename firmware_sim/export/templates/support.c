/* What C has no operator for. An export copies the functions that it calls; a blank line parts two of them. */

static inline float float_of_bits(uint32_t bits)
{
    union { uint32_t bits; float value; } both;
    both.bits = bits;
    return both.value;
}

static inline uint32_t bits_of_float(float value)
{
    union { uint32_t bits; float value; } both;
    both.value = value;
    return both.bits;
}

static inline float absolute(float value)
{
#if EXTENSIONS
    return __builtin_fabsf(value);
#else
    return float_of_bits(bits_of_float(value) & 0x7fffffffu);
#endif
}

static inline float with_sign_of(float value, float sign)
{
    return float_of_bits((bits_of_float(value) & 0x7fffffffu) | (bits_of_float(sign) & 0x80000000u));
}

/* Towards zero; NaN gives 0. */
static inline uint32_t saturated(float value)
{
    if (absolute(value) < 2147483648.0f)
        return (uint32_t)(int32_t)value;
    return value > 0 ? 0x7fffffffu : value < 0 ? 0x80000000u : 0u;
}

static inline uint32_t leading_zeros(uint32_t value)
{
#if EXTENSIONS
    return value ? (uint32_t)__builtin_clz(value) : 32u;
#else
    uint32_t zeros = 32;
    for (; value; value >>= 1)
        zeros--;
    return zeros;
#endif
}

/* Correctly rounded, as sqrtf is, which would need the maths library. */
static float square_root(float value)
{
#if EXTENSIONS && defined(__arm__) && defined(__ARM_FP) && (__ARM_FP & 4)
    __asm__("vsqrt.f32 %0, %0" : "+t"(value));
    return value;
#else
    uint32_t bits = bits_of_float(value), rest = bits & 0x7fffffu, root = 0;
    int32_t exponent = (int32_t)(bits >> 23);
    if (!(value > 0) || bits == 0x7f800000u)
        return value < 0 ? float_of_bits(0x7fc00000u) : value;
    if (exponent)
        rest |= 0x800000u;
    else
        for (exponent = 1; !(rest & 0x800000u); exponent--)
            rest <<= 1;
    exponent += 127; /* half of this is the root's */
    rest <<= 1 + (exponent & 1);
    /* A binary digit at a time, and one more to round by. A root never lies halfway. */
    for (uint32_t digit = 0x1000000u; digit; digit >>= 1, rest <<= 1) {
        if (rest >= 2 * root + digit) {
            rest -= 2 * root + digit;
            root += digit;
        }
    }
    return float_of_bits(((uint32_t)(exponent / 2 - 1) << 23) + (root + 1) / 2);
#endif
}

static void fill_bytes(uintptr_t to, uint8_t value, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        STORE(uint8_t, to + i, value);
}

static void move_bytes(uintptr_t to, uintptr_t from, uint32_t count)
{
    for (uint32_t done = 0; done < count; done++) {
        uint32_t i = to < from ? done : count - 1 - done;
        STORE(uint8_t, to + i, LOAD(uint8_t, from + i));
    }
}
