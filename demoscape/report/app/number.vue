<template>
  <label class="number">
    {{ words }}
    <input type="number" min="0" :value="typed === null ? value : typed"
      @input="typed = $event.target.value" @change="entered(typed); typed = null">
  </label>
</template>

<script>
module.exports = { data: () => ({ typed: null }) };
</script>
