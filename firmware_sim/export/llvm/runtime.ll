; The helpers that LLVM calls where a processor lacks an instruction, as the ARM run-time ABI defines them.
; An object gets private copies of those that it needs, so it links without any library and the emulator
; counts every instruction. Nothing here may itself need a helper.

; Division ------------------------------------------------------------------------------------------------

; The quotient is in the low word and the remainder in the high one. The time goes with the quotient's length.
define i64 @divide32(i32 %dividend, i32 %divisor) noinline {
entry:
  %half = lshr i32 %dividend, 1
  br label %align
align:
  %scaled = phi i32 [ %divisor, %entry ], [ %doubled, %align ]
  %weight = phi i32 [ 1, %entry ], [ %heavier, %align ]
  %doubled = shl i32 %scaled, 1
  %heavier = shl i32 %weight, 1
  %below = sub i32 %scaled, 1  ; wraps for a divisor of zero, which ends the loop
  %fits_twice = icmp ult i32 %below, %half
  br i1 %fits_twice, label %align, label %subtract
subtract:
  %part = phi i32 [ %scaled, %align ], [ %next_part, %subtract ]
  %bit = phi i32 [ %weight, %align ], [ %next_bit, %subtract ]
  %left = phi i32 [ %dividend, %align ], [ %remainder, %subtract ]
  %so_far = phi i32 [ 0, %align ], [ %quotient, %subtract ]
  %fits = icmp uge i32 %left, %part
  %less = sub i32 %left, %part
  %more = or i32 %so_far, %bit
  %remainder = select i1 %fits, i32 %less, i32 %left
  %quotient = select i1 %fits, i32 %more, i32 %so_far
  %next_part = lshr i32 %part, 1
  %next_bit = lshr i32 %bit, 1
  %finished = icmp eq i32 %next_bit, 0
  br i1 %finished, label %done, label %subtract
done:
  %both = call i64 @join(i32 %quotient, i32 %remainder)
  ret i64 %both
}

define i64 @__aeabi_uidivmod(i32 %dividend, i32 %divisor) {
  %both = call i64 @divide32(i32 %dividend, i32 %divisor)
  ret i64 %both
}

define i32 @__aeabi_uidiv(i32 %dividend, i32 %divisor) {
  %both = call i64 @divide32(i32 %dividend, i32 %divisor)
  %quotient = trunc i64 %both to i32
  ret i32 %quotient
}

define i64 @__aeabi_idivmod(i32 %dividend, i32 %divisor) {
  %top = call i32 @llvm.abs.i32(i32 %dividend, i1 false)
  %bottom = call i32 @llvm.abs.i32(i32 %divisor, i1 false)
  %sizes = call i64 @divide32(i32 %top, i32 %bottom)
  %quotient_size = trunc i64 %sizes to i32
  %remainder_size = call i32 @high(i64 %sizes)
  %signs = xor i32 %dividend, %divisor
  %quotient = call i32 @with_sign32(i32 %quotient_size, i32 %signs)
  %remainder = call i32 @with_sign32(i32 %remainder_size, i32 %dividend)
  %both = call i64 @join(i32 %quotient, i32 %remainder)
  ret i64 %both
}

define i32 @__aeabi_idiv(i32 %dividend, i32 %divisor) {
  %both = call i64 @__aeabi_idivmod(i32 %dividend, i32 %divisor)
  %quotient = trunc i64 %both to i32
  ret i32 %quotient
}

define arm_aapcscc { i64, i64 } @__aeabi_uldivmod(i64 %dividend, i64 %divisor) {
entry:
  ; Most 64-bit operands are 32-bit numbers that numba widened.
  %either = or i64 %dividend, %divisor
  %narrow = icmp ult i64 %either, 4294967296
  br i1 %narrow, label %short, label %long
short:
  %top = trunc i64 %dividend to i32
  %bottom = trunc i64 %divisor to i32
  %quotient32 = udiv i32 %top, %bottom
  %remainder32 = urem i32 %top, %bottom
  %short_quotient = zext i32 %quotient32 to i64
  %short_remainder = zext i32 %remainder32 to i64
  br label %done
long:
  ; The dividend's bits leave %bits at the top as the quotient's enter at the bottom.
  %round = phi i32 [ 64, %entry ], [ %next_round, %long ]
  %bits = phi i64 [ %dividend, %entry ], [ %long_quotient, %long ]
  %left = phi i64 [ 0, %entry ], [ %long_remainder, %long ]
  %brought_down = call i64 @llvm.fshl.i64(i64 %left, i64 %bits, i64 1)
  %fits = icmp uge i64 %brought_down, %divisor
  %less = sub i64 %brought_down, %divisor
  %long_remainder = select i1 %fits, i64 %less, i64 %brought_down
  %shifted = shl i64 %bits, 1
  %digit = zext i1 %fits to i64
  %long_quotient = or i64 %shifted, %digit
  %next_round = sub i32 %round, 1
  %finished = icmp eq i32 %next_round, 0
  br i1 %finished, label %done, label %long
done:
  %quotient = phi i64 [ %short_quotient, %short ], [ %long_quotient, %long ]
  %remainder = phi i64 [ %short_remainder, %short ], [ %long_remainder, %long ]
  %first = insertvalue { i64, i64 } poison, i64 %quotient, 0
  %both = insertvalue { i64, i64 } %first, i64 %remainder, 1
  ret { i64, i64 } %both
}

define arm_aapcscc { i64, i64 } @__aeabi_ldivmod(i64 %dividend, i64 %divisor) {
  %top = call i64 @llvm.abs.i64(i64 %dividend, i1 false)
  %bottom = call i64 @llvm.abs.i64(i64 %divisor, i1 false)
  %sizes = call arm_aapcscc { i64, i64 } @__aeabi_uldivmod(i64 %top, i64 %bottom)
  %quotient_size = extractvalue { i64, i64 } %sizes, 0
  %remainder_size = extractvalue { i64, i64 } %sizes, 1
  %signs = xor i64 %dividend, %divisor
  %quotient = call i64 @with_sign64(i64 %quotient_size, i64 %signs)
  %remainder = call i64 @with_sign64(i64 %remainder_size, i64 %dividend)
  %first = insertvalue { i64, i64 } poison, i64 %quotient, 0
  %both = insertvalue { i64, i64 } %first, i64 %remainder, 1
  ret { i64, i64 } %both
}

; 64-bit products and shifts, for the Cortex-M0+ ----------------------------------------------------------

define i64 @__aeabi_lmul(i64 %a, i64 %b) {
  %a_low = trunc i64 %a to i32
  %b_low = trunc i64 %b to i32
  %a_high = call i32 @high(i64 %a)
  %b_high = call i32 @high(i64 %b)
  ; The low words' whole product, from their 16-bit halves.
  %a0 = and i32 %a_low, 65535
  %b0 = and i32 %b_low, 65535
  %a1 = lshr i32 %a_low, 16
  %b1 = lshr i32 %b_low, 16
  %a0b0 = mul i32 %a0, %b0
  %a0b1 = mul i32 %a0, %b1
  %a1b0 = mul i32 %a1, %b0
  %a1b1 = mul i32 %a1, %b1
  %cross_a = mul i32 %a_high, %b_low
  %cross_b = mul i32 %a_low, %b_high
  %cross = add i32 %cross_a, %cross_b
  %upper = add i32 %cross, %a1b1
  %outer = call i64 @join(i32 %a0b0, i32 %upper)
  %middle_a = zext i32 %a0b1 to i64
  %middle_b = zext i32 %a1b0 to i64
  %middle = add i64 %middle_a, %middle_b
  %placed = shl i64 %middle, 16
  %product = add i64 %outer, %placed
  ret i64 %product
}

define i64 @__aeabi_llsl(i64 %value, i32 %count) {
  %low = trunc i64 %value to i32
  %high = call i32 @high(i64 %value)
  %within = and i32 %count, 31
  %new_low = shl i32 %low, %within
  %new_high = call i32 @llvm.fshl.i32(i32 %high, i32 %low, i32 %within)
  %near = call i64 @join(i32 %new_low, i32 %new_high)
  %far = call i64 @join(i32 0, i32 %new_low)
  %is_near = icmp ult i32 %count, 32
  %shifted = select i1 %is_near, i64 %near, i64 %far
  ret i64 %shifted
}

define i64 @__aeabi_llsr(i64 %value, i32 %count) {
  %shifted = call i64 @shift_right(i64 %value, i32 %count, i32 0)
  ret i64 %shifted
}

define i64 @__aeabi_lasr(i64 %value, i32 %count) {
  %high = call i32 @high(i64 %value)
  %sign = ashr i32 %high, 31
  %shifted = call i64 @shift_right(i64 %value, i32 %count, i32 %sign)
  ret i64 %shifted
}

define i64 @shift_right(i64 %value, i32 %count, i32 %fill) {
  %low = trunc i64 %value to i32
  %high = call i32 @high(i64 %value)
  %new_low = call i32 @llvm.fshr.i32(i32 %high, i32 %low, i32 %count)
  %new_high = call i32 @llvm.fshr.i32(i32 %fill, i32 %high, i32 %count)
  %near = call i64 @join(i32 %new_low, i32 %new_high)
  %far = call i64 @join(i32 %new_high, i32 %fill)
  %is_near = icmp ult i32 %count, 32
  %shifted = select i1 %is_near, i64 %near, i64 %far
  ret i64 %shifted
}

; Leading zeros, for the Cortex-M0+ -----------------------------------------------------------------------

; A binary search, which ends with the highest one bit alone, or with zero.
define i32 @__clzsi2(i32 %value) {
entry:
  br label %halve
halve:
  %rest = phi i32 [ %value, %entry ], [ %next_rest, %halve ]
  %width = phi i32 [ 16, %entry ], [ %next_width, %halve ]
  %zeros = phi i32 [ 32, %entry ], [ %next_zeros, %halve ]
  %upper = lshr i32 %rest, %width
  %is_set = icmp ne i32 %upper, 0
  %fewer = sub i32 %zeros, %width
  %next_rest = select i1 %is_set, i32 %upper, i32 %rest
  %next_zeros = select i1 %is_set, i32 %fewer, i32 %zeros
  %next_width = lshr i32 %width, 1
  %finished = icmp eq i32 %next_width, 0
  br i1 %finished, label %done, label %halve
done:
  %count = sub i32 %next_zeros, %next_rest
  ret i32 %count
}

; Words and signs -----------------------------------------------------------------------------------------

define i64 @join(i32 %low, i32 %high) alwaysinline {
  %wide_low = zext i32 %low to i64
  %wide_high = zext i32 %high to i64
  %raised = shl i64 %wide_high, 32
  %joined = or i64 %raised, %wide_low
  ret i64 %joined
}

define i32 @high(i64 %value) alwaysinline {
  %lowered = lshr i64 %value, 32
  %word = trunc i64 %lowered to i32
  ret i32 %word
}

define i32 @with_sign32(i32 %size, i32 %like) alwaysinline {
  %negative = icmp slt i32 %like, 0
  %negated = sub i32 0, %size
  %signed = select i1 %negative, i32 %negated, i32 %size
  ret i32 %signed
}

define i64 @with_sign64(i64 %size, i64 %like) alwaysinline {
  %negative = icmp slt i64 %like, 0
  %negated = sub i64 0, %size
  %signed = select i1 %negative, i64 %negated, i64 %size
  ret i64 %signed
}

declare i32 @llvm.abs.i32(i32, i1)
declare i64 @llvm.abs.i64(i64, i1)
declare i32 @llvm.fshl.i32(i32, i32, i32)
declare i32 @llvm.fshr.i32(i32, i32, i32)
declare i64 @llvm.fshl.i64(i64, i64, i64)
