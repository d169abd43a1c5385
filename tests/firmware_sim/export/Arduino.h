// Enough of Arduino for the sketch to run on a computer. Time is simulated, and the port is standard output.
// The ADC gives the time in sample periods, an electrode is off in the 3rd second, and the 6th has a stall.
#include <stdint.h>
#include <stdio.h>

enum { INPUT, A0 };

static uint64_t now_us;
const uint64_t START_US = 4294000000u;  // micros() wraps in the first second

static unsigned long micros() { return (uint32_t)(START_US + now_us); }
static void pinMode(int, int) {}
static void analogReadResolution(int) {}
static int analogRead(int) { return (int)(now_us / 4000); }
static int digitalRead(int) { return now_us / 1000000 == 2; }

static struct {
  void begin(unsigned long baud) { byte_us = 1e7 / (double)baud; }
  int read() { return -1; }
  size_t write(const uint8_t *bytes, size_t count) {  // with no buffer, which is the worst case
    now_us += (uint64_t)(byte_us * (double)count);
    return fwrite(bytes, 1, count, stdout);
  }
  double byte_us;
} Serial;

void setup();
void loop();

int main() {
  setup();
  for (bool stalled = false; now_us < 10000000; now_us += 10) {
    loop();
    if (now_us > 5002500 && !stalled)
      stalled = true, now_us += 100000;
  }
}
