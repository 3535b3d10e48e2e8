// Runs a sketch on a simulated ATmega328P under simavr, with its pins brought out to the test.
//
// Standard input and output are the UART. Descriptor argv[2] is the bench: the shift registers'
// eight bytes go out at each rise of the latch pin, and the detector's millivolts come back.

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { LATCH = 2, DATA = 3, CLOCK = 5 };  // of port B: the Uno's pins 10, 11 and 13
enum { STEPS_AT_ONCE = 500, IDLE_CYCLES = 160000 };  // it rests after 10 ms with no traffic

static avr_t *avr;
static int bench, uart_has_room = 1;
static unsigned long long stages;  // eight registers of eight bits; bit n is behind output n
static avr_cycle_count_t busy_at;

static avr_irq_t *pin(int number) { return avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), number); }
static avr_irq_t *uart(int signal) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), signal); }
static avr_irq_t *adc(int signal) { return avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, signal); }

static void clocked(avr_irq_t *irq, uint32_t level, void *unused) {
  if (level && !irq->value) stages = stages << 1 | (pin(DATA)->value & 1);
}

static void latched(avr_irq_t *irq, uint32_t level, void *unused) {
  unsigned short millivolts;
  if (!level || irq->value) return;
  if (write(bench, &stages, sizeof stages) < 0 || read(bench, &millivolts, 2) != 2) exit(0);
  avr_raise_irq(adc(ADC_IRQ_ADC0), millivolts);
}

static void sent(avr_irq_t *irq, uint32_t value, void *unused) {
  char byte = value;
  busy_at = avr->cycle;
  if (write(STDOUT_FILENO, &byte, 1) < 0) exit(0);
}

static void flow(avr_irq_t *irq, uint32_t value, void *has_room) { uart_has_room = has_room != NULL; }

static void quiet(avr_t *avr, const int level, const char *format, va_list arguments) {}

int main(int argc, char **argv) {
  static elf_firmware_t firmware;
  uint32_t no_console = 0;
  avr_global_logger_set(quiet);
  if (argc != 3 || elf_read_firmware(argv[1], &firmware)) return 1;
  bench = atoi(argv[2]);
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = 16000000;
  avr->vcc = avr->avcc = avr->aref = 5000;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console);
  avr_irq_register_notify(pin(CLOCK), clocked, NULL);
  avr_irq_register_notify(pin(LATCH), latched, NULL);
  avr_irq_register_notify(uart(UART_IRQ_OUTPUT), sent, NULL);
  avr_irq_register_notify(uart(UART_IRQ_OUT_XON), flow, avr);
  avr_irq_register_notify(uart(UART_IRQ_OUT_XOFF), flow, NULL);

  for (;;) {
    struct pollfd host = {STDIN_FILENO, POLLIN};
    unsigned char byte;
    while (uart_has_room && poll(&host, 1, avr->cycle > busy_at + IDLE_CYCLES ? 20 : 0) > 0) {
      if (read(STDIN_FILENO, &byte, 1) != 1) return 0;
      busy_at = avr->cycle;
      avr_raise_irq(uart(UART_IRQ_INPUT), byte);
    }
    for (int step = 0; step < STEPS_AT_ONCE; step++)
      if (avr_run(avr) == cpu_Crashed) return 1;
  }
}
