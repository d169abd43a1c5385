/* The recorder's port to QEMU's mps2-an386, a Cortex-M4F. It has no ADC, so a synthetic ECG stands in. */
#include "ecg_recorder.h"

#define CLOCK_HZ 25000000u
#define COUNTS_PER_MV 1000.0f

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define TIMER_CONTROL REGISTER(0x40000000u)
#define TIMER_VALUE REGISTER(0x40000004u)
#define TIMER_RELOAD REGISTER(0x40000008u)
#define UART_DATA REGISTER(0x40004000u)
#define UART_STATE REGISTER(0x40004004u)
#define UART_CONTROL REGISTER(0x40004008u)
#define UART_DIVIDER REGISTER(0x40004010u)
#define SYSTICK_CONTROL REGISTER(0xe000e010u)
#define SYSTICK_RELOAD REGISTER(0xe000e014u)
#define COPROCESSOR_ACCESS REGISTER(0xe000ed88u)

enum { UART_SEND_FULL = 1, UART_RECEIVED = 2, UART_SEND_AND_RECEIVE = 3 };
enum { TIMER_RUN = 1, SYSTICK_INTERRUPT_ON_CORE_CLOCK = 7, FPU_ON = 0xf << 20 };

/* The synthetic ECG: 72 bpm, with breathing, wander, 50 Hz hum and noise ------------------------------------- */

/* Moves a phase, from 0 to 1, on by a sample. */
static float advance(float *phase, float hz)
{
    *phase += hz / (float)ECG_SAMPLE_RATE_HZ;
    *phase -= (float)(int32_t)*phase;
    return *phase;
}

/* Within 0.2 %, from two parabolas. */
static float sine(float phase)
{
    float x = 2 * phase - 1, rough = 4 * x * ((x < 0 ? -x : x) - 1);
    return rough * (0.775f + 0.225f * (rough < 0 ? -rough : rough));
}

static float heartbeat_mv(float time_s)
{
    static const struct { float at_s, half_width_s, mv; } waves[] = {
        {0.14f, 0.06f, 0.15f}, {0.27f, 0.02f, -0.1f}, {0.3f, 0.03f, 1.1f}, {0.33f, 0.025f, -0.25f}, {0.56f, 0.13f, 0.3f},
    };
    float total = 0;
    for (size_t i = 0; i < sizeof waves / sizeof *waves; i++) {
        float x = (time_s - waves[i].at_s) / waves[i].half_width_s, bell = 1 - x * x;
        total += bell > 0 ? waves[i].mv * bell * bell * bell : 0;
    }
    return total;
}

int32_t ecg_port_read_adc(void)
{
    static float beat, breath, mains;
    static uint32_t noise;
    float breathing = sine(advance(&breath, 0.25f));
    float mv = heartbeat_mv(advance(&beat, 1.2f + 0.05f * breathing) / 1.2f);
    noise = 1664525u * noise + 1013904223u;
    mv += 0.3f * breathing + 0.1f * sine(advance(&mains, 50)) + 0.06f * (float)(noise >> 24) / 256;
    return (int32_t)(COUNTS_PER_MV * mv);
}

/* The rest of the port -------------------------------------------------------------------------------------- */

uint32_t ecg_port_write(const uint8_t *bytes, uint32_t count)
{
    uint32_t written = 0;
    while (written < count && !(UART_STATE & UART_SEND_FULL))
        UART_DATA = bytes[written++];
    return written;
}

int ecg_port_read(void)
{
    return UART_STATE & UART_RECEIVED ? (int)(UART_DATA & 0xff) : -1;
}

/* QEMU lacks the core's cycle counter, so a timer stands in. It counts down. */
uint32_t ecg_port_cycles(void)
{
    return ~TIMER_VALUE;
}

/* A real board would sleep, with wfi. QEMU's clock falls behind the real one at each sleep, by a tenth in all. */
static void idle(void)
{
    for (int i = 0; i < 100; i++)
        __asm__ volatile(".rept 100\n\tnop\n\t.endr");
}

__attribute__((noinline)) static void run(void)
{
    static const ecg_board board = {CLOCK_HZ, COUNTS_PER_MV, 1};
    ecg_recorder_init(&board);
    UART_DIVIDER = CLOCK_HZ / ECG_RECORDER_BAUD;
    UART_CONTROL = UART_SEND_AND_RECEIVE;
    TIMER_RELOAD = UINT32_MAX;
    TIMER_CONTROL = TIMER_RUN;
    SYSTICK_RELOAD = (uint32_t)(CLOCK_HZ / (double)ECG_SAMPLE_RATE_HZ - 0.5);
    SYSTICK_CONTROL = SYSTICK_INTERRUPT_ON_CORE_CLOCK;
    for (;;)
        if (!ecg_recorder_poll())
            idle();
}

/* Start-up -------------------------------------------------------------------------------------------------- */

extern uint32_t data_start[], data_end[], data_image[], bss_end[], stack_top[]; /* from the linker script */

void on_reset(void);

void on_reset(void)
{
    COPROCESSOR_ACCESS = FPU_ON;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
    const uint32_t *image = data_image;
    for (volatile uint32_t *word = data_start; word != bss_end; word++)
        *word = (uintptr_t)word < (uintptr_t)data_end ? *image++ : 0;
    run();
}

static void on_fault(void)
{
    for (;;)
        __asm__ volatile("wfi");
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {stack_top, {on_reset, on_fault, on_fault, [14] = ecg_recorder_sample}};
