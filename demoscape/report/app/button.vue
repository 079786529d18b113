<template>
  <button type="button" class="button" :disabled="!enabled" @click="click">{{ words }}</button>
</template>

<script>
module.exports = {
  methods: {
    // The second click of a double click does nothing, here or in a download around the button.
    click(event) { if (event.detail === 2) event.stopPropagation(); else this.pressed(); },
  },
};
</script>
