<template>
  <div class="dial">
    <label>
      {{ words }}:
      <input type="number" required :min="low" :max="high" :step="whole ? 1 : 'any'"
        :value="typed === null ? shown : typed" @input="typed = $event.target.value"
        @change="enter" @blur="typed = null">
      {{ unit }}
    </label>
    <input type="range" :min="low" :max="high" :step="step" :aria-label="words + ', ' + unit"
      :value="shown" @input="moving = Number($event.target.value)" @change="release">
  </div>
</template>

<script>
module.exports = {
  data: () => ({ moving: null, typed: null }),
  computed: {
    shown() { return this.moving === null ? this.value : this.moving; },
  },
  watch: {
    turns() { if (!this.waiting) this.moving = null; },
  },
  methods: {
    // An arrow key that is held down makes one new population, not dozens.
    release() {
      clearTimeout(this.waiting);
      this.waiting = setTimeout(() => { this.waiting = null; this.turned(this.moving); }, 200);
    },
    enter(event) {
      if (!event.target.reportValidity()) return;  // the browser says what is allowed
      this.moving = event.target.valueAsNumber;
      this.typed = null;
      this.turned(this.moving);
    },
  },
};
</script>
