<template>
  <label class="dial">
    <span>{{ words }}: <b>{{ moving === null ? value : moving }}</b> {{ unit }}</span>
    <input type="range" :min="low" :max="high" :step="step" :aria-label="words + ', ' + unit"
      :value="moving === null ? value : moving"
      @input="moving = Number($event.target.value)" @change="release">
  </label>
</template>

<script>
module.exports = {
  data: () => ({ moving: null }),
  watch: {
    turns() { if (!this.waiting) this.moving = null; },
  },
  methods: {
    // An arrow key that is held down makes one new population, not dozens.
    release() {
      clearTimeout(this.waiting);
      this.waiting = setTimeout(() => { this.waiting = null; this.turned(this.moving); }, 200);
    },
  },
};
</script>
